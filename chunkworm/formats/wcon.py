"""The path under which the manual offers WCON's reader. The format itself is in `chunkworm.results.wcon`."""

from chunkworm.results.wcon.files.reader import WconTrack, read_tracks

__all__ = ["WconTrack", "read_tracks"]
