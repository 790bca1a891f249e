"""Runs stages with Dask, on threads or a cluster, with checkpoints. It knows nothing of worms."""
