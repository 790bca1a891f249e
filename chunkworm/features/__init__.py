"""Tierpsy's features (Javer et al. 2018) from skeletons: arrays in, arrays out."""
