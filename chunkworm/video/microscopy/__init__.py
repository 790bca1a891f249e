"""Microscopes' files, which hold several channels, slices and positions, with their times and pixel size."""
