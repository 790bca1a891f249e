"""Worms in regions of the image, and choice indices."""
