"""WCON, the JSON format in which worm trackers exchange tracks (github.com/openworm/tracker-commons)."""

from chunkworm.formats.wcon.tracks import WconTrack, read_tracks

__all__ = ["WconTrack", "read_tracks"]
