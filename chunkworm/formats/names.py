"""Tierpsy's names for a recording's files and folders."""

MASKED_SUFFIX = ".hdf5"
SUBSAMPLE_SUFFIX = "_subsample.avi"
SKELETONS_SUFFIX = "_skeletons.hdf5"
INTENSITIES_SUFFIX = "_intensities.hdf5"
FEATURES_SUFFIX = "_featuresN.hdf5"

RAW_FOLDERS = ("RawVideos", "Worm_Videos")
MASKED_FOLDER = "MaskedVideos"
RESULTS_FOLDER = "Results"
