"""Finding worms by their look, in a single frame."""
