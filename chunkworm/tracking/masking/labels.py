"""From a user's label images to layers: the few values that it takes to keep touching worms apart."""

from collections import defaultdict

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.tracking.masking.patches import Patches, cut_runs

MAX_LAYERS = 64
_MOST_SEAMS = 0.3  # of the pairs of neighbouring worm pixels; a raft of worms four pixels wide has 0.19


def to_layers(labels: np.ndarray, name: str) -> np.ndarray:
    """uint8 like `labels` (n, height, width): 0 stays 0, and a label takes the lowest value that none it touches has.

    Layers are their own layers, so stored ones give the same results again. `name` is where the labels came from.
    """
    layers = (labels != 0).view(np.uint8)
    for image, out in zip(labels, layers, strict=True):
        seams = np.empty((0, 2), image.dtype)
        count, pairs = _list_seams(image, seams)
        if not count:
            continue
        if count > _MOST_SEAMS * pairs + MAX_LAYERS:
            raise _no_labels(name)
        seams = np.empty((count, 2), image.dtype)
        _list_seams(image, seams)
        lower_neighbours = defaultdict(list)
        for high, low in np.unique(seams, axis=0).tolist():
            lower_neighbours[high].append(low)
        layer_of: dict[int, int] = {}
        for label, neighbours in lower_neighbours.items():
            taken = {layer_of.get(each, 1) for each in neighbours}
            layer_of[label] = min(set(range(1, len(taken) + 2)) - taken)
        if max(layer_of.values()) > MAX_LAYERS:
            raise _no_labels(name)
        _relabel(image, np.array(list(layer_of), image.dtype), np.array(list(layer_of.values()), np.uint8), out)
    return layers


def silhouettes(layers: np.ndarray, group: Patches) -> Patches:
    """Stands in for the group's contrast: 1 is the background, and the layers count down from 255."""
    patches = cut_runs(layers, group.runs, floor=0)
    return patches._replace(pixels=np.maximum(-patches.pixels, 1))


def _no_labels(name: str) -> ChunkwormError:
    return ChunkwormError(
        f"{name} gave values that change from pixel to pixel, like grey levels or probabilities. "
        "Give 0 for the background, and one value for each worm or for them all."
    )


@lean_kernel
def _list_seams(image: np.ndarray, seams: np.ndarray) -> tuple[int, int]:
    """Fill `seams` as far as it goes with the higher and lower label of 8-connected pixels that differ.

    Returns how many there are, and how many pairs of labelled pixels.
    """
    height, width = image.shape
    count, pairs = 0, 0
    for y in range(height):
        for x in range(width):
            if not image[y, x]:
                continue
            for dy, dx in ((0, 1), (1, -1), (1, 0), (1, 1)):
                if y + dy < height and 0 <= x + dx < width and image[y + dy, x + dx]:
                    one, other = image[y, x], image[y + dy, x + dx]
                    if one != other and count < len(seams):
                        seams[count, 0], seams[count, 1] = max(one, other), min(one, other)
                    count, pairs = count + (one != other), pairs + 1
    return count, pairs


@kernel
def _relabel(image: np.ndarray, labels: np.ndarray, layers: np.ndarray, out: np.ndarray) -> None:
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            if image[y, x]:
                place = np.searchsorted(labels, image[y, x])
                if place < len(labels) and labels[place] == image[y, x]:
                    out[y, x] = layers[place]
