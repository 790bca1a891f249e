"""Finished results for notebooks and exports, and the science steps on plain arrays."""
