"""Skeletons and identities through coils and collisions, by fitting each worm's own appearance to the pixels."""
