"""Per block of frames: decode once, mask, compress, find blobs, and keep the worms' patches."""

import contextlib
from collections import Counter
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from chunkworm.core.params import Params, params_of, uses_detector
from chunkworm.engine.execution import block_key
from chunkworm.engine.stage import Context, Driver, Setting, Stage
from chunkworm.engine.store import Arrays
from chunkworm.engine.worker import stop_if_cancelled
from chunkworm.formats.datasets import compress_chunk, pack_chunks
from chunkworm.formats.nodes import BACKGROUND, FULL_DATA, MASK, SEGMENTATION
from chunkworm.formats.regions import REGION_PARAMS
from chunkworm.rigs.wells.stages import WELLS, searched_area
from chunkworm.tracking.blobs.finding import find_blobs
from chunkworm.tracking.detection.frames import detect_blobs
from chunkworm.tracking.detection.worms import DETECTION
from chunkworm.tracking.files.layout import IMAGE_NODES, image_dataset
from chunkworm.tracking.files.subsample import FRAME_STEP, encode_small_frame
from chunkworm.tracking.masking.background import BACKGROUND_PARAMS, contrast_patches
from chunkworm.tracking.masking.deflate import deflate_frames, is_sparse
from chunkworm.tracking.masking.labels import silhouettes, to_layers
from chunkworm.tracking.masking.mask import Masker
from chunkworm.tracking.masking.packing import PackedPatches, pack_group, packed_pieces
from chunkworm.tracking.masking.patches import Patches, cut_patches, paste
from chunkworm.tracking.stages.backgrounds import BACKGROUND_SAMPLES, open_backgrounds
from chunkworm.tracking.stages.blocks import BLOCKS
from chunkworm.tracking.stages.timing import VIDEO_INFO
from chunkworm.tracking.tables import BLOB
from chunkworm.video.base import USUAL_BLANK_SHARE, FrameRange, lost_data_warning, noting_blank_packets
from chunkworm.video.segmentation import SegmentedRange
from chunkworm.video.stages import VIDEO

CHUNKS = "mask"
"""The `Bulk` with the compressed frames of the masked video."""
PATCHES = "patches"
"""The `Bulk` with the patches. Where there are contrasts, each part has a second record with those."""
_PART_BYTES = 32 << 20
_ZEROS_PER_BYTE = 500
DROPPED = ("mask_too_small", "mask_too_large", "mask_at_edge", "blob_too_small", "frame_unusable")
"""What this stage drops. Mask objects are counted once per group of frames, blobs once per frame."""


class Block(NamedTuple):
    """A scanned block. Its record has its blobs; each of its parts has a record of patches and one of chunks."""

    parts: np.ndarray
    """The frames at which its parts start, and its end."""
    blob_count: int
    dropped: np.ndarray

    @property
    def start(self) -> int:
        return int(self.parts[0])

    @property
    def stop(self) -> int:
        return int(self.parts[-1])


def part_key(start: int) -> str:
    return f"part-{start}"


def part_starts(blocks: list[Block]) -> np.ndarray:
    return np.concatenate([block.parts[:-1] for block in blocks])


def contrast_key(start: int) -> str:
    return f"contrast-{start}"


def _frames(driver: Driver) -> da.Array:
    video, bounds = driver[VIDEO], driver[BLOCKS].tolist()
    if CHUNKS not in driver.wanted:
        driver.runner.free(driver.store, CHUNKS)  # this run makes none
    return video.segmentation.added_to(video.blocks(bounds), bounds) if video.segmentation else video.blocks(bounds)


def _scan_block(context: Context, block: tuple[int, FrameRange | SegmentedRange]) -> Arrays:
    start, content = block
    frames, labeller = content if isinstance(content, SegmentedRange) else (content, None)
    scanner = _Scanner(context, start)
    group_frames = min(context.params.compression_buff, context[VIDEO_INFO].frame_count)
    with (
        context.buffers.borrowed((group_frames, *frames.frame_shape)) as buffer,
        labeller.opened() if labeller else contextlib.nullcontext() as label,
        noting_blank_packets(lambda: scanner.suspects.append(scanner.next_frame)),
    ):
        for group in frames.stream(buffer):
            stop_if_cancelled()
            layers = to_layers(label(group, scanner.next_frame), labeller.name) if labeller and label else None
            scanner.add_group(group, layers)
    return scanner.finish()


def _blocks(driver: Driver) -> list[Block]:
    stored, video = driver.records, driver[VIDEO]
    suspects = [frame for record in stored if "suspects" in record for frame in record["suspects"].tolist()]
    if 0 < len(suspects) < USUAL_BLANK_SHARE * len(video.analysed):
        driver.reporter.warn(lost_data_warning(video.path, video.first_frame + suspects[0]))
    records = (record.read(("parts", "counts")) for record in stored)
    counted = ((record["parts"], *np.split(record["counts"], [1])) for record in records)
    # The masking of an earlier release counts fewer reasons.
    return [Block(parts, int(blobs[0]), np.pad(rest, (0, len(DROPPED) - len(rest)))) for parts, blobs, rest in counted]


class _Scanner:
    """Takes a block's groups in order, and stores a part whenever enough has gathered, so memory stays flat."""

    def __init__(self, context: Context, start: int) -> None:
        video, wells = context[VIDEO_INFO], context[WELLS]
        self.params, self.store = context.params, context.store
        self.is_masked, self.frame_shape = video.is_masked, video.frame_shape
        self.keeps_frames = CHUNKS in context.wanted
        self.masker = Masker(
            self.frame_shape, self.params, searched_area(wells and wells.floors, self.params, self.frame_shape)
        )
        self.backgrounds = open_backgrounds(context)
        self.canvas = np.zeros(self.frame_shape, np.uint8)
        self.parts, self.next_frame = [start], start
        self.blobs, self.small_blobs = [np.empty(0, BLOB)], 0
        self.detections = [np.empty(0, DETECTION)]
        self.means: list[np.ndarray] = []
        self.small_frames: list[bytes] = []
        self.suspects: list[int] = []
        self.patches: list[PackedPatches] = []
        self.part_bytes = 0
        self.chunks: dict[str, list[bytes]] = {name: [] for name in IMAGE_NODES}
        self.contrasts: list[PackedPatches] = []

    def add_group(self, group: np.ndarray, layers: np.ndarray | None) -> None:
        params = self.params
        mask_background, background = self._advance_background(group)
        if self.is_masked:
            mask, means = self.masker.kept_anywhere(group), np.empty(0)
        elif layers is not None:
            mask, means = self.masker.mask_labelled(group, layers)
        else:
            mask, means = self.masker.mask_frames(group, mask_background)
        patches = self.masker.without_unusable(cut_patches(group, mask, floor=int(not self.is_masked)), means)
        self.means.append(means)
        self._compress(group, patches, layers)
        contrast = None
        if layers is not None:
            contrast = silhouettes(layers, patches)
        elif background is not None and params.is_full_bgnd_subtraction:
            contrast = contrast_patches(patches, background, params)
        if contrast is not None:
            self.contrasts.append(pack_group(contrast))
        if uses_detector(params):
            blobs, detections = detect_blobs(patches, self.next_frame, self.canvas, params)
            self.detections.append(detections)
        else:
            blobs, too_small = find_blobs(patches, self.next_frame, params, contrast, layers is not None)
            self.small_blobs += too_small
        self.blobs.append(blobs)
        self.patches.append(pack_group(patches))
        self.part_bytes += patches.pixels.nbytes + patches.runs.nbytes + self._chunk_allowance(len(group))
        self.next_frame += len(group)
        if self.part_bytes >= _PART_BYTES:
            self._store_part()

    def finish(self) -> Arrays:
        if self.patches:
            self._store_part()
        key, parts, blobs = block_key(self.parts[0]), np.array(self.parts), np.concatenate(self.blobs, dtype=BLOB)
        if self.keeps_frames:
            self.store.section(CHUNKS).write(key, {"means": np.concatenate(self.means)})
        dropped = Counter({f"mask_{reason}": count for reason, count in self.masker.objects.items()})
        dropped["blob_too_small"], dropped["frame_unusable"] = self.small_blobs, self.masker.unusable_frames
        counts = np.array([len(blobs), *(dropped[reason] for reason in DROPPED)])
        found: dict[str, Any] = {"blobs": blobs, "detections": self.detections}
        found |= {"suspects": np.array(self.suspects)} if self.suspects else {}
        return {"parts": parts, "counts": counts, **found, "small_frames": pack_chunks(self.small_frames)}

    def _chunk_allowance(self, frame_count: int) -> int:
        """For full frames and compressed zeros. It is reckoned and not measured, so a masked input gets equal parts."""
        frames = range(self.next_frame, self.next_frame + frame_count)
        full_frames = sum(number % self.params.save_full_interval == 0 for number in frames)
        return int(self.canvas.size * (full_frames + frame_count / _ZEROS_PER_BYTE))

    def _advance_background(self, group: np.ndarray) -> tuple[np.ndarray | None, np.ndarray | None]:
        if self.backgrounds is None:
            return None, None
        for_mask, stored = self.backgrounds.advance(group, self.next_frame)
        if self.keeps_frames and self.next_frame % self.backgrounds.interval == 0:
            self._add_image(BACKGROUND, stored)
        return for_mask, stored

    def _compress(self, group: np.ndarray, patches: Patches, layers: np.ndarray | None) -> None:
        if self.keeps_frames:
            self._add_masked(patches)
            for image in () if layers is None else layers:
                self._add_image(SEGMENTATION, image)
        for index, number in enumerate(range(self.next_frame, self.next_frame + len(group))):
            if self.keeps_frames and number % self.params.save_full_interval == 0:
                self._add_image(FULL_DATA, np.maximum(group[index], 1, out=self.canvas))
            if number % FRAME_STEP == 0:
                self.small_frames.append(encode_small_frame(*patches.of_frame(index), self.frame_shape))

    def _add_masked(self, patches: Patches) -> None:
        if is_sparse(patches, self.canvas.size):
            self.chunks[MASK] += deflate_frames(patches, self.frame_shape)
            return
        self.canvas.fill(0)  # once: a group's frames all cover the same pixels
        for index in range(len(patches.frames)):
            paste(*patches.of_frame(index), 0, 0, self.canvas, 0)
            self._add_image(MASK, self.canvas)

    def _add_image(self, node: str, image: np.ndarray) -> None:
        self.chunks[node].append(compress_chunk(image_dataset(node, self.frame_shape), image))

    def _store_part(self) -> None:
        key = part_key(self.parts[-1])
        self.store.section(PATCHES).write(key, packed_pieces(self.patches))
        if self.contrasts:
            self.store.section(PATCHES).write(contrast_key(self.parts[-1]), packed_pieces(self.contrasts))
        if self.keeps_frames:
            self.store.section(CHUNKS).write(key, {name: pack_chunks(each) for name, each in self.chunks.items()})
        self.parts.append(self.next_frame)
        self.patches, self.contrasts, self.part_bytes = [], [], 0
        self.chunks = {name: [] for name in IMAGE_NODES}


def _mask_detector(params: Params) -> list[object] | None:
    if uses_detector(params) and params.mask_detector_interval > 0:
        return [getattr(params, name) for name in ("mask_detector_interval", *_DETECTOR_PARAMS)]
    return None


# A setting counts at the step of the first parameter that it reads, and so these outdate the masked video.
_DETECTOR_PARAMS = ("detector_widths", "detector_contrast", "detector_black_level")
MASK_PARAMS = (
    "mask_min_area",
    "mask_max_area",
    "thresh_C",
    "thresh_block_size",
    "dilation_size",
    "mask_median_size",
    "keep_border_data",
    "save_full_interval",
    *REGION_PARAMS,
    Setting("mask_light", lambda params: params.light_level > 0 and params.light_level, ("thresh_C", "light_level")),
    Setting("mask_detector", _mask_detector, reads=("mask_detector_interval", *_DETECTOR_PARAMS)),
)
MASKING = Stage(
    "masking",
    inputs=(WELLS, BACKGROUND_SAMPLES),
    params=(*MASK_PARAMS, *BACKGROUND_PARAMS, *params_of("TRAJ_CREATE")),
    steps=("TRAJ_CREATE",),
    partition=_frames,
    task=_scan_block,
    result=_blocks,
    unit="frames",
)
