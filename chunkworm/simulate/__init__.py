"""Rendered worms with known truth."""
