"""Distances between worms, contacts and clumps."""
