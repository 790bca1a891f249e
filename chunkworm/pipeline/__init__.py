"""The stages of a run as Dask graphs, and the work store between them."""
