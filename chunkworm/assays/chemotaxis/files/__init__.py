"""The files that chemotaxis analysis reads and writes."""
