"""Multi-well plates: what the wells are called, and where they lie in a frame."""
