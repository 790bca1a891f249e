"""Tierpsy's names for a recording's files and folders."""

import unicodedata

MASKED_SUFFIX = ".hdf5"
SUBSAMPLE_SUFFIX = "_subsample.avi"
SKELETONS_SUFFIX = "_skeletons.hdf5"
INTENSITIES_SUFFIX = "_intensities.hdf5"
FEATURES_SUFFIX = "_featuresN.hdf5"
OPENWORM_SUFFIX = "_features.hdf5"
MANUAL_FEATURES_SUFFIX = "_feat_manual.hdf5"
WCON_SUFFIX = ".wcon.zip"
WCON_ENDINGS = (".wcon", WCON_SUFFIX)

RAW_FOLDERS = ("RawVideos", "Worm_Videos")
MASKED_FOLDER = "MaskedVideos"
RESULTS_FOLDER = "Results"

_RESULT_SUFFIXES = (
    SUBSAMPLE_SUFFIX,
    "_trajectories.hdf5",  # of early Tierpsy
    SKELETONS_SUFFIX,
    INTENSITIES_SUFFIX,
    FEATURES_SUFFIX,
    OPENWORM_SUFFIX,
    MANUAL_FEATURES_SUFFIX,
)


def is_result_name(name: str) -> bool:
    """Whether a file that its type would make a video is named as a result, in any letter case."""
    return name.lower().endswith(tuple(map(str.lower, _RESULT_SUFFIXES)))


def wcon_stem(name: str) -> str:
    """The recording's name in that of a WCON file, zipped or not."""
    for ending in (".zip", ".wcon"):
        name = name[: -len(ending)] if name.lower().endswith(ending) else name
    return name


def folded(text: str) -> str:
    """As the file systems of macOS and Windows compare names."""
    return unicodedata.normalize("NFC", text).casefold()
