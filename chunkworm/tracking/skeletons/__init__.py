"""Skeletons from outlines: their shape, quality, intensity and direction. Arrays in, arrays out."""
