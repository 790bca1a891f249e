"""The bits of `skel_outliers_flag`: why a row has no good skeleton."""

import enum


class Flag(enum.IntEnum):
    """Bit 0 means what it does in Tierpsy. The values are stored in files, so they never change."""

    UNUSUAL_SIZE = 1
    BULGE = 2
    UNEVEN_END_WIDTHS = 4
    UNEVEN_END_AREAS = 8
    HEAVY_MIDDLE = 16
    NO_OBJECT = 32
    OUTLINE_TOO_SHORT = 64
    TOO_FEW_TIPS = 128
    TOO_MANY_TIPS = 256
    UNEVEN_SIDES = 512
    CUT_BY_EDGE = 1024
    ODD_LENGTH = 2048
    NOT_A_WORM = 4096
    DOUBTFUL_FIT = 8192
    DOUBTFUL_DETECTION = 16384


MEANINGS = {
    Flag.UNUSUAL_SIZE: "length, area and width are far from those of the recording's worms",
    Flag.BULGE: "the body is much wider somewhere than near an end",
    Flag.UNEVEN_END_WIDTHS: "one end is much wider than the other",
    Flag.UNEVEN_END_AREAS: "one end is much larger than the other",
    Flag.HEAVY_MIDDLE: "the middle is too large for the ends",
    Flag.NO_OBJECT: "nothing of the worm's size is there",
    Flag.OUTLINE_TOO_SHORT: "the outline is too short",
    Flag.TOO_FEW_TIPS: "the outline has fewer than two tips",
    Flag.TOO_MANY_TIPS: "the outline has more than two tips",
    Flag.UNEVEN_SIDES: "one side is over twice as long as the other",
    Flag.CUT_BY_EDGE: "the worm reaches the frame's edge",
    Flag.ODD_LENGTH: "the length departs from the track's",
    Flag.NOT_A_WORM: "the track is no worm",
    Flag.DOUBTFUL_FIT: "the worm was followed through an overlap, but its posture here is not sure",
    Flag.DOUBTFUL_DETECTION: "the detector is not sure that it has one whole worm",
}
