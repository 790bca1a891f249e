"""The files that chunkworm reads and writes, each declared once."""
