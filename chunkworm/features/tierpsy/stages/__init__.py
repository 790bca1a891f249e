"""FEAT_INIT and FEAT_TIERPSY: the stages from a skeletons file to `_featuresN.hdf5`."""
