"""The parts of a skeleton of 49 points, head first."""

POINTS = 49
SEGMENTS = POINTS - 1
EIGENWORMS = 7

# First and last point of each part. Arrays of parts keep this order.
PARTS = {
    "body": (8, 40),
    "neck": (8, 15),
    "head_base": (5, 7),
    "hips": (33, 40),
    "tail_base": (41, 43),
    "midbody": (16, 32),
    "head_tip": (0, 2),
    "tail_tip": (46, 48),
    "tail": (41, 48),
    "head": (0, 7),
}
PART_INDEX = {name: index for index, name in enumerate(PARTS)}

# The parts that have a speed, each with the parts whose movement is measured relative to it.
MOVING_PARTS: dict[str, tuple[str, ...]] = {
    "body": ("head_tip", "neck", "hips", "tail_tip"),
    "neck": ("head_tip",),
    "head_base": ("head_tip",),
    "hips": ("tail_tip",),
    "tail_base": ("tail_tip",),
    "midbody": (),
    "head_tip": (),
    "tail_tip": (),
}
WIDTH_PARTS = ("head_base", "midbody", "tail_base")
PATH_PARTS = ("body", "tail", "midbody", "head")
CURVATURE_PARTS = ("head", "neck", "midbody", "hips", "tail")
CURVATURE_POINTS = {"head": 5, "hips": 33, "midbody": 24, "neck": 15, "tail": 44}
