"""WCON, the JSON format in which worm trackers exchange tracks (github.com/openworm/tracker-commons)."""
