"""Chemotaxis analysis after Y. Iino's track_analyzer. Units are mm, s, mM and degrees from +X towards +Y."""
