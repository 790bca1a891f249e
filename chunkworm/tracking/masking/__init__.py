"""COMPRESS: keep the pixels near worms and drop the rest. Arrays in, arrays out."""
