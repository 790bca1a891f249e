"""A worm's model, from the clear frames next to an overlap."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chunkworm.core.kernels import lean_kernel
from chunkworm.tracking.masking.patches import Patches
from chunkworm.tracking.overlaps.body import ACROSS, BODY, CENTRE, FIRST, LAST, NODES, PITCH, STATIONS, lay_out
from chunkworm.tracking.overlaps.compare import contrast_of, crop_around, lightness_at, update_levels
from chunkworm.tracking.skeletons.bouts import posture_match

_TEMPLATE_SAMPLES = 5
_MOTION_FRAMES = 20
_MIN_AGILITY = 0.12  # widths per frame
_LENGTH_SPREADS = 0.008, 0.02
_FIRST_SHADING = 0.6  # between adding contrasts, at 0, and one worm hiding the other, at 1


class Scene(NamedTuple):
    """The frames in which bodies are fitted."""

    patches_at: Callable[[int, range], tuple[Patches, int]]
    """Patches that hold these rows of a frame, and its index in them."""
    frame_shape: tuple[int, int]
    is_light_background: bool
    fps: float


class Seed(NamedTuple):
    """A worm in the last clear frame before an overlap, or the first after it."""

    track: int
    frame: int
    body: np.ndarray
    """One `BODY`."""
    widths: np.ndarray
    """At each point of a skeleton."""

    @property
    def nodes(self) -> np.ndarray:
        return self.body["line"][0, FIRST : LAST + 1]


@lean_kernel
def crop_side(bodies: np.ndarray) -> int:
    """Room for any posture of these bodies, and for a frame's travel."""
    side = 0.0
    for body in bodies:
        side = max(side, 1.1 * body["usual_length"] + 3 * body["width"] + 4 * body["agility"])
    return int(side)


def learn_seed(worms: np.ndarray, scene: Scene) -> Seed:
    """From a track's records in successive clear frames, ordered towards the overlap."""
    skeletons, widths = worms["skeleton"].astype(float), worms["contour_width"].copy()
    is_reversed = np.append(0, np.cumsum(posture_match(skeletons[:-1], skeletons[1:]) < 0)) % 2 == 1
    skeletons[is_reversed], widths[is_reversed] = skeletons[is_reversed, ::-1], widths[is_reversed, ::-1]
    rows = worms["trajectory"]
    body = np.zeros(1, BODY)
    body["width"] = _middle(worms["width_midbody"]) + 1  # sides lie half a pixel inside the edge
    body["limits"], body["is_light"] = np.array(scene.frame_shape[::-1]) - 1, scene.is_light_background
    _learn_motion(body, skeletons, worms["skeleton_length"])
    crop = np.empty((crop_side(body),) * 2, np.uint8)
    chosen = sorted({(len(worms) - 1) * step // (_TEMPLATE_SAMPLES - 1) for step in range(_TEMPLATE_SAMPLES)})
    tops, bottoms = skeletons[chosen, :, 1].min(axis=1).tolist(), skeletons[chosen, :, 1].max(axis=1).tolist()
    looks = np.empty((len(chosen), STATIONS, ACROSS))
    for look, row, top, bottom in zip(looks, chosen, tops, bottoms, strict=True):
        margin = len(crop) // 2 + 3
        reach = range(int(top) - margin, int(bottom) + margin)
        patches, index = scene.patches_at(int(rows["frame_number"][row]), reach)
        _read_look(body, skeletons[row], *patches.of_frame(index), crop, look)
    widths = _middle(widths)
    _learn_look(body, looks, widths)
    return Seed(int(rows["worm_index_joined"][-1]), int(rows["frame_number"][-1]), body, widths)


def _middle(values: np.ndarray) -> np.ndarray:
    """The lower median along the first axis, which is several times quicker than NumPy's on so few."""
    return np.sort(values, axis=0)[(len(values) - 1) // 2]


def _learn_motion(body: np.ndarray, skeletons: np.ndarray, lengths: np.ndarray) -> None:
    length = _middle(lengths)
    body["usual_length"] = body["due_length"] = length
    body["length_spread"] = np.clip(_middle(np.abs(lengths / length - 1)) / 2, *_LENGTH_SPREADS) * length
    body["agility"] = _MIN_AGILITY * body["width"]
    skeletons = skeletons[-_MOTION_FRAMES:]
    if len(skeletons) > 1:
        tangents = skeletons[1:, 2:] - skeletons[1:, :-2]
        tangents /= np.hypot(tangents[..., :1], tangents[..., 1:]) + 1e-9
        moves = np.diff(skeletons[:, 1:-1], axis=0)
        sideways = moves[..., 1] * tangents[..., 0] - moves[..., 0] * tangents[..., 1]
        body["agility"] = np.maximum(body["agility"], np.sqrt(np.mean(sideways**2)))
        body["slide"] = (moves[-5:] * tangents[-5:]).sum(axis=2).mean()


def _learn_look(body: np.ndarray, looks: np.ndarray, widths: np.ndarray) -> None:
    """The median over frames and sides. Beside the body the emptier side counts, since a neighbour is drawing near."""
    reach = np.interp(np.arange(STATIONS), np.linspace(FIRST, LAST, len(widths)), widths / 2 + 1)
    is_beside = np.abs(np.arange(ACROSS) - CENTRE) * PITCH * body["width"] > reach[:, None]
    looks = np.where(is_beside, np.minimum(looks, looks[:, :, ::-1]), looks)
    look = _middle(looks + looks[:, :, ::-1]) / 2
    look[:, [0, -1]] = look[[0, -1]] = 0
    peak = max(np.sort(look.max(axis=1))[-NODES // 3], 1e-3)
    body["look"], body["peak"], body["energy"] = look, peak, max(np.sum(look**2) / peak**2, 1)
    same, across, along = body["lanes"][0, :, :, :STATIONS].transpose(1, 2, 0)
    same[:], across[:, 1:-1] = look, (look[:, 2:] - look[:, :-2]) / (2 * PITCH)
    along[1:-1] = (look[2:] - look[:-2]) * (NODES - 1) * body["width"] / (2 * body["usual_length"])
    body["usual_error"] = _middle(((looks - look) ** 2).sum(axis=(1, 2))) / peak**2 / body["energy"]
    body["shading"], body["exposure"] = _FIRST_SHADING / peak, 1


@lean_kernel
def _read_look(
    bodies: np.ndarray, skeleton: np.ndarray, runs: np.ndarray, pixels: np.ndarray, crop: np.ndarray, look: np.ndarray
) -> None:
    """Lay the body on a known skeleton, and read the background and the contrast there."""
    body, lightest = bodies[0], 1.0
    lay_out(body, skeleton, 0.0, 0.0)
    crop_around(body, runs, pixels, crop)
    line, tangent = body["line"], body["tangent"]
    for i in range(STATIONS):
        for k in range(ACROSS):
            offset = (k - CENTRE) * PITCH * body["width"]
            look[i, k] = lightness_at(
                body, crop, line[i, 0] - offset * tangent[i, 1], line[i, 1] + offset * tangent[i, 0]
            )
            lightest = max(lightest, look[i, k])
        body["seen_level"][i] = max(look[i, 0], look[i, ACROSS - 1])
    for i in range(STATIONS):
        body["level"][i] = lightest  # stands where the mask leaves no background
    update_levels(body, 1.0)
    for i in range(STATIONS):
        for k in range(ACROSS):
            look[i, k] = contrast_of(look[i, k], 1 / body["level"][i])
