"""`NAME_featuresN.hdf5`: its layout, and reading it for summaries."""
