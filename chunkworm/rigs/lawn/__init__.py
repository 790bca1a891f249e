"""The edge of a lawn of food: found in the frames, or drawn by the user."""
