"""The edge of a lawn of food: found in the frames, or drawn by the user."""

from chunkworm.rigs.lawn.finding import find_lawn

__all__ = ["find_lawn"]
