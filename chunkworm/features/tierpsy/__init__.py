"""Tierpsy's features (Javer et al. 2018)."""
