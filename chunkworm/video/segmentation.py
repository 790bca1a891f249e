"""A user's own segmentation of a recording: a function of its frames, or a stored stack of masks."""

import contextlib
import dataclasses
import functools
import hashlib
import types
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import h5py
import numpy as np
from dask.delayed import Delayed

from chunkworm.core.errors import ChunkwormError
from chunkworm.engine.fingerprints import digest
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.nodes import SEGMENTATION
from chunkworm.video.base import FrameRange, Video
from chunkworm.video.dask_arrays import read_frames
from chunkworm.video.reader import HDF5_SUFFIXES, body_identity, open_reader
from chunkworm.video.stacks import StoredArray, StoredVideo, open_array

Segmenter = Callable[[np.ndarray], Any]
"""From uint8 frames (n, height, width) to as many images: true or a label on worms, and 0 elsewhere."""

_SAMPLE_FRAMES = 3
_DEEPEST_SETTING = 4


@dataclass(frozen=True)
class Labeller:
    """Gives the labels of one block's frames, and pickles small."""

    name: str
    source: Segmenter | FrameRange
    is_masked: bool
    """Then nothing is a worm where a frame is 0, though any threshold for dark worms would say so."""

    @contextlib.contextmanager
    def opened(self) -> Iterator[Callable[[np.ndarray, int], np.ndarray]]:
        """A function of consecutive groups of frames, and the number of the first."""
        if not isinstance(self.source, FrameRange):
            yield self._call
            return
        with contextlib.closing(self.source.originals()) as images:
            yield lambda frames, first: self._checked(
                np.stack([_one_value(next(images)) for _ in frames]), frames, first
            )

    def _call(self, frames: np.ndarray, first: int) -> np.ndarray:
        assert callable(self.source)
        try:
            labels = np.asarray(self.source(frames.copy()))  # it may work in place
        except Exception as error:
            raise ChunkwormError(
                f"{self.name} failed near frame {first} with {type(error).__name__}: {error}. "
                f"It must take uint8 (frames, height, width), here {frames.shape}."
            ) from error
        return self._checked(labels, frames, first)

    def _checked(self, labels: np.ndarray, frames: np.ndarray, first: int) -> np.ndarray:
        if labels.shape != frames.shape or labels.dtype.kind not in "buif":
            raise ChunkwormError(
                f"{self.name} gave {labels.dtype} with the shape {labels.shape} for frames with the shape "
                f"{frames.shape}. Give one boolean or label image for each frame, of the same size."
            )
        if (labels.dtype.kind == "f" and (labels != np.trunc(labels)).any()) or labels.min() < 0:
            raise ChunkwormError(
                f"{self.name} gave fractions, NaN or negative values near frame {first}. Give 0 for the background and "
                "whole numbers for worms; turn probabilities into masks, as in probabilities > 0.5."
            )
        if self.is_masked:
            labels = labels * (frames > 0)
        if labels.dtype == bool:
            return labels.view(np.uint8)
        return labels.astype(np.int64 if labels.dtype.kind == "f" else labels.dtype.newbyteorder("="), copy=False)


class SegmentedRange(NamedTuple):
    frames: FrameRange
    labeller: Labeller


@dataclass(frozen=True)
class Segmentation:
    name: str
    """As the subject of a sentence."""
    source: Segmenter | Video
    identity: str = ""
    is_masked: bool = False

    def labeller(self, start: int, stop: int) -> Labeller:
        source = self.source.frames(start, stop) if isinstance(self.source, Video) else self.source
        return Labeller(self.name, source, self.is_masked)

    def labels(self, frames: np.ndarray, first_frame: int) -> np.ndarray:
        with self.labeller(first_frame, first_frame + len(frames)).opened() as label:
            return label(frames, first_frame)

    def added_to(self, blocks: da.Array, bounds: Sequence[int]) -> da.Array:
        """From a video's blocks to `SegmentedRange`s."""
        name = f"segmenter-{uuid.uuid4().hex}"
        if isinstance(self.source, Video):
            labels: tuple[Any, ...] = (self.source.blocks(bounds), "fyx")
        else:  # under a key of its own, so that a network is sent to each worker once
            labels = (Delayed(name, {name: self.labeller(0, 0)}), None)
        pair = functools.partial(_pair, self.name, self.is_masked)
        return da.blockwise(pair, "fyx", blocks, "fyx", *labels, name=f"frames_with_{name}", meta=blocks._meta)


def _pair(name: str, is_masked: bool, frames: FrameRange, labels: Labeller | FrameRange) -> SegmentedRange:
    return SegmentedRange(frames, labels if isinstance(labels, Labeller) else Labeller(name, labels, is_masked))


def from_segmenter(segmenter: Segmenter, video: Video) -> Segmentation:
    """It is known by its code and settings, and by its labels of a few frames, which stand for any weights."""
    if not callable(segmenter):
        raise ChunkwormError(f"segmenter= is a {type(segmenter).__name__}. Give a function, or give masks as masks=.")
    name = f"The segmenter {getattr(segmenter, '__name__', type(segmenter).__name__)}"
    sample = _checked_sample(Segmentation(name, segmenter), video)
    return Segmentation(name, segmenter, digest(_settings(segmenter), hashlib.sha256(sample.data).hexdigest()))


def from_masks(masks: Any, video: Video) -> Segmentation:
    """`masks` is a path or an array, with one image for each frame of `video`."""
    if isinstance(masks, Path):
        stack = _open_hdf5_masks(masks) if masks.suffix.lower() in HDF5_SUFFIXES else open_reader(masks)
        identity = body_identity(stack)
    else:
        stack, identity = open_array(masks, Path("masks (array)"))
    if stack.is_lossy:
        raise ChunkwormError(f"{stack.path} is in a format with loss, which blurs labels. Use TIFF, PNG or zarr.")
    found, wanted = ((each.frame_count, *each.frame_shape) for each in (stack, video))
    if found != wanted:
        raise ChunkwormError(
            f"{stack.path} has the shape {found}, and {video.path.name} has {wanted}, as (frames, height, width). "
            "Give one mask for each frame, of the same size."
        )
    segmentation = Segmentation(f"The stack {stack.path.name}", stack, identity)
    _checked_sample(segmentation, video)
    return segmentation


def _open_hdf5_masks(path: Path) -> Video:
    stacks: list[str] = []
    with open_hdf5(path) as file:
        file.visititems(
            lambda name, node: stacks.append(name) if isinstance(node, h5py.Dataset) and node.ndim > 2 else None
        )
    if SEGMENTATION not in stacks and len(stacks) != 1:
        raise ChunkwormError(f"{path} holds {len(stacks)} stacks of images. Save the masks in a file of their own.")
    return StoredVideo(path, StoredArray(path.absolute(), SEGMENTATION if SEGMENTATION in stacks else stacks[0]))


def _checked_sample(segmentation: Segmentation, video: Video) -> np.ndarray:
    """The labels of a few frames, so that a fault shows before anything is written."""
    wanted = np.linspace(0, video.frame_count - 1, _SAMPLE_FRAMES)
    numbers = np.unique(video.seek_points[np.searchsorted(video.seek_points, wanted, "right") - 1]).tolist()
    frames, segmentation = read_frames(video, numbers), dataclasses.replace(segmentation, is_masked=video.is_masked)
    sample = np.stack([segmentation.labels(frame[None], n)[0] for n, frame in zip(numbers, frames, strict=True)])
    if (share := np.count_nonzero(sample, axis=(1, 2)).min() / sample[0].size) > 0.5:
        raise ChunkwormError(
            f"{segmentation.name} marks {share:.0%} of the frame as worms. The background must be 0 or false; "
            "invert the masks if they are the other way round."
        )
    return sample


def _one_value(image: np.ndarray) -> np.ndarray:
    """Each colour is a label."""
    if image.ndim == 2:
        return image
    if image.shape[2] < 3:
        return image[..., 0]
    return image[..., :3].astype(np.int64) @ [1 << 32, 1 << 16, 1] if image.dtype.kind in "bu" else image[..., 0]


def _settings(value: Any, depth: int = _DEEPEST_SETTING) -> Any:
    """What can be seen of a function or an object that stays the same from one process to the next."""
    if isinstance(value, str | bytes | int | float | np.generic | Path | None):
        return repr(value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return hashlib.sha256(value.tobytes()).hexdigest()
    parts: Any = ()
    if isinstance(value, types.CodeType):
        return [_settings(each, depth) for each in (value.co_code, *value.co_names, *value.co_consts)]
    if isinstance(value, types.FunctionType):
        used = [value.__globals__[name] for name in _names_in(value.__code__) if name in value.__globals__]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = (value.__code__, value.__defaults__, value.__kwdefaults__, *cells, *used)
    elif isinstance(value, functools.partial):
        parts = (value.func, *value.args, value.keywords)
    elif isinstance(value, types.MethodType):
        parts = (value.__func__, value.__self__)
    elif isinstance(value, tuple):  # not a list, which may be a log that grows as it runs
        parts = value
    elif isinstance(value, dict):
        return {key: _settings(each, depth - 1) for key, each in value.items() if isinstance(key, str) and depth > 0}
    elif callable(value) and not isinstance(value, type):
        parts = (type(value).__call__, getattr(value, "__dict__", None))
    elif not isinstance(value, types.ModuleType | type):
        parts = (getattr(value, "__dict__", None),)
    return [type(value).__name__, [_settings(each, depth - 1) for each in parts] if depth > 0 else []]


def _names_in(code: types.CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]
