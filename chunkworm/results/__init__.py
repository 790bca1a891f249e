"""Finished results: reading, exports, WCON and summaries."""
