"""The files of the OpenWorm features: their layout, reading them, and reading skeletons for them."""
