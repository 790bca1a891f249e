"""Frames, close-ups and paths: embedded images, with the results drawn over them as SVG."""

import itertools
from typing import NamedTuple

import h5py
import numpy as np

from chunkworm.formats.hdf5_reader import read_rows
from chunkworm.formats.nodes import PIXEL_SKELETONS, SIDE1, SIDE2
from chunkworm.report.images import FrameImage, FramePictures, jpeg_address, with_mask_outline
from chunkworm.report.markup import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    SKY,
    YELLOW,
    Markup,
    boxes,
    crosses,
    dots,
    join,
    polylines,
    rings,
    stroke,
    stroked_lines,
    svg,
    tag,
)
from chunkworm.report.rows import FrameContents, FrameFinder
from chunkworm.report.sample import Example, Sample, SetUp

_FIRST_SIDE, _OTHER_SIDE, _CLOSE_UP_SIDE, _PATHS_SIDE = 1200, 800, 300, 600
_CLOSE_UP_PIXELS = 100_000_000  # of all the frames that are inflated for close-ups
_WHITE, _VERMILION = "#FFFFFF", "#D55E00"
_BLANK_GREY = 240
_LAWN_POINTS = 500
_DRAWN_POINTS = 17
_DETAIL_ZOOM = 5
_CROWD = 300  # blobs in a frame, above which they are drawn finely


Box = tuple[int, int, int, int]
"""Left, top, width and height in the frame."""


class Picture(NamedTuple):
    drawing: Markup
    frame: int
    is_unmasked: bool
    is_detail: bool
    unread_blobs: int


class CloseUp(NamedTuple):
    drawing: Markup
    example: Example
    length: float
    """Pixels; NaN without a skeleton."""


class Pictures(NamedTuple):
    frame_size: tuple[int, int]
    frames: list[Picture]
    close_ups: list[CloseUp]
    paths: Markup


def draw_pictures(results: h5py.File, frames: FramePictures, sample: Sample) -> Pictures:
    finder = FrameFinder(results)
    size, (first, *others) = (frames.width, frames.height), frames.shown_numbers()
    image, blobs = frames.whole(first, _FIRST_SIDE), finder.blobs_in(first)
    landmarks = Markup() if sample.set_up.is_on_stage else _mark_set_up(sample.set_up, max(size))
    pictures = [_draw_frame(first, image, (0, 0, *size), finder.contents(blobs), landmarks, 1)]
    step = _FIRST_SIDE // _PATHS_SIDE
    paths = _draw_paths(image.grey[::step, ::step] // 4 + 190, size, sample)
    if len(blobs) > _CROWD:
        pictures += [_draw_detail(number, frames, finder) for number in others]
    else:
        for number in others:
            image, contents = frames.whole(number, _OTHER_SIDE), finder.contents(finder.blobs_in(number))
            pictures.append(_draw_frame(number, image, (0, 0, *size), contents, landmarks, 0.75))
    affordable = max(2, _CLOSE_UP_PIXELS // (frames.width * frames.height))
    examples = _first_of_each_kind(sample.examples, affordable)
    return Pictures(size, pictures, [_close_up(results, frames, example) for example in examples], paths)


def frame_legend(set_up: SetUp) -> list[tuple[Markup, str]]:
    line, centre = [np.array([[3, 11], [9, 6], [16, 10], [23, 5]])], np.array([[13, 8]])
    entries = {
        "good skeleton": stroked_lines(line, SKY, 2),
        "head": dots(centre, YELLOW, 6),
        "rejected skeleton": stroked_lines(line, ORANGE, 2),
        "worm with no skeleton": stroke(rings(centre, np.array([6])), ORANGE, 1.5),
        "track that is no worm": stroke("M7 2h12v12h-12z", PURPLE, 1.5),
        "blob in no track": stroke(crosses(centre, np.array([5])), _WHITE, 1.8),
        "edge of the mask": tag("path", d="M3 8H23", stroke=GREEN, stroke_width=2),
    }
    if set_up.lawn is not None and not set_up.is_on_stage:
        entries["edge of the lawn"] = stroke("M3 12Q13 0 23 12", _VERMILION, 1.5, has_halo=False)
    if set_up.wells is not None:
        entries["well"] = stroke("M7 2h12v12h-12z", BLUE, 1.5, has_halo=False)
    return [(svg(26, 16, "", mark, class_="marks"), meaning) for meaning, mark in entries.items()]


def _first_of_each_kind(examples: list[Example], total: int) -> list[Example]:
    kinds = [list(kind) for _, kind in itertools.groupby(examples, lambda each: (bool(each.reason), bool(each.fit)))]
    return [example for kind in kinds for example in kind[: max(1, total // max(2, len(kinds)))]]


def _mark_set_up(set_up: SetUp, longest_side: int) -> Markup:
    marks = []
    if set_up.lawn is not None:
        edge = np.concatenate([set_up.lawn[:: 1 + len(set_up.lawn) // _LAWN_POINTS], set_up.lawn[:1]])
        marks.append(stroke(polylines([edge]), _VERMILION, 1.5, has_halo=False))
    for well in () if set_up.wells is None else set_up.wells:
        left, right, top, bottom = (int(well[side]) for side in ("x_min", "x_max", "y_min", "y_max"))
        size = min(longest_side / 45, (right - left) / 4)
        is_bad = "is_good_well" in well.dtype.names and well["is_good_well"] == 0
        name = bytes(well["well_name"]).decode(errors="replace") + " (bad)" * bool(is_bad)
        style = f"font-size:{size:.1f}px;stroke-width:{size / 5:.1f}px"
        marks.append(stroke(f"M{left} {top}H{right}V{bottom}H{left}z", BLUE, 1.5, has_halo=False))
        marks.append(
            tag("text", name, x=max(0, left) + size / 3, y=max(0, top) + 1.1 * size, class_="well", style=style)
        )
    return join(*marks)


def _draw_frame(
    number: int, image: FrameImage, box: Box, contents: FrameContents, landmarks: Markup, weight: float
) -> Picture:
    marks = join(landmarks, _mark_frame(contents, max(box[2:]), weight))
    drawing = _over_image(with_mask_outline(image), box, f"Frame {number}", marks)
    return Picture(drawing, number, image.is_unmasked, False, int(contents.is_unread.sum()))


def _draw_detail(number: int, frames: FramePictures, finder: FrameFinder) -> Picture:
    """The middle of a crowd, whose worms are specks in the whole frame."""
    blobs, side = finder.blobs_in(number), max(1, min(frames.width, frames.height) // _DETAIL_ZOOM)
    x, y = blobs["coord_x"], blobs["coord_y"]
    left, top = (round(float(np.median(values)) - side / 2) if len(blobs) else 0 for values in (x, y))
    contents = finder.contents(blobs[(x >= left) & (x < left + side) & (y >= top) & (y < top + side)])
    box, crop = (left, top, side, side), frames.crop(number, left, top, side, _OTHER_SIDE)
    drawing = _over_image(crop, box, f"Part of frame {number}", _mark_frame(contents, side, 0.75))
    return Picture(drawing, number, False, True, int(contents.is_unread.sum()))


def _over_image(picture: np.ndarray, box: Box, label: str, marks: Markup) -> Markup:
    """`marks` are in the frame's coordinates, in which pixels' centres are whole numbers."""
    left, top, width, height = box
    image = tag("image", href=jpeg_address(picture), width=width, height=height, preserveAspectRatio="none")
    moved = tag("g", marks, transform=f"translate({0.5 - left} {0.5 - top})", class_="marks")
    return svg(width, height, label, image, moved, class_="picture", style=f"--aspect:{width / height:.4f}")


def _mark_frame(contents: FrameContents, longest_side: int, weight: float) -> Markup:
    blobs, rows, has_row = contents.blobs, contents.rows, contents.has_row
    weight *= 0.5 if len(blobs) > _CROWD else 1
    centres = np.stack([blobs["coord_x"], blobs["coord_y"]], axis=1)
    radii = np.maximum(0.6 * blobs["box_length"], longest_side / 300)
    is_other = has_row & (rows["track_rejection"] > 0)
    is_bare = has_row & ~is_other & (rows["has_skeleton"] == 0)
    is_dropped = ~has_row & ~contents.is_unread
    is_good = (rows["is_good_skel"] > 0).tolist()
    good = [_thinned(points) for index, points in contents.skeletons.items() if is_good[index]]
    rejected = [_thinned(points) for i, points in contents.skeletons.items() if not (is_good[i] or is_other[i])]
    return join(
        stroke(crosses(centres[is_dropped], np.full(is_dropped.sum(), longest_side / 150)), _WHITE, 1.8 * weight),
        stroke(boxes(blobs[is_other], longest_side / 300), PURPLE, 1.5 * weight),
        stroke(rings(centres[is_bare], radii[is_bare]), ORANGE, 1.5 * weight),
        dots(centres[contents.is_unread], _WHITE, 4 * weight),
        stroked_lines(rejected, ORANGE, 1.8 * weight),
        stroked_lines(good, SKY, 1.8 * weight),
        dots(np.array([points[0] for points in good]), YELLOW, 5 * weight),
    )


def _close_up(results: h5py.File, frames: FramePictures, example: Example) -> CloseUp:
    row, number = example.row, int(example.row["skeleton_id"])
    colour = PURPLE if row["track_rejection"] else ORANGE if example.reason else SKY

    def read(name: str) -> np.ndarray:
        return read_rows(results[name], number, number + 1)[0]

    if row["has_skeleton"]:
        skeleton, sides = read(PIXEL_SKELETONS), [read(SIDE1), read(SIDE2)]
        length = float(np.linalg.norm(np.diff(skeleton, axis=0), axis=1).sum())
        centre, extent = (
            (skeleton.min(axis=0) + skeleton.max(axis=0)) / 2,
            max(np.ptp(skeleton, axis=0).max(), length / 2),
        )
        head = Markup() if example.reason else dots(skeleton[:1], YELLOW, 7)
        marks = join(stroke(polylines(sides), colour, 1, has_halo=False), stroked_lines([skeleton], colour, 1.8), head)
    else:
        blob, length = read("blob_features"), np.nan
        is_found = blob["box_length"] > 0
        centre = np.array([(blob if is_found else row)[name] for name in ("coord_x", "coord_y")])
        extent = blob["box_length"] if is_found else row["roi_size"]
        marks = stroke(rings(centre[None], np.array([0.6 * extent + 2])), colour, 1.2, has_halo=False)
    side = round(1.25 * float(extent)) + 12
    left, top = (round(float(value) - side / 2) for value in centre)
    crop = frames.crop(int(row["frame_number"]), left, top, side, _CLOSE_UP_SIDE)
    label = f"Track {row['worm_index_joined']} in frame {row['frame_number']}"
    return CloseUp(_over_image(crop, (left, top, side, side), label, marks), example, length)


def _draw_paths(backdrop: np.ndarray, size: tuple[int, int], sample: Sample) -> Markup:
    weight = 0.5 if len(sample.worm_paths) > _CROWD else 1
    box = (0, 0, *size)
    if sample.set_up.is_on_stage and (everything := sample.worm_paths + sample.other_paths):
        points = np.concatenate(everything)  # no frame shows the plate, so it is blank
        (left, top), (width, height) = points.min(axis=0) - min(size) / 2, np.ptp(points, axis=0) + min(size)
        backdrop, box = np.full((8, 8), _BLANK_GREY, np.uint8), (int(left), int(top), int(width), int(height))
    marks = [_mark_set_up(sample.set_up, max(size))]
    for paths, colour in ((sample.other_paths, PURPLE), (sample.worm_paths, BLUE)):
        marks.append(stroke(polylines(paths), colour, 1.3 * weight, has_halo=False))
        marks.append(dots(np.array([path[0] for path in paths]), colour, 4.5 * weight, has_halo=False))
    return _over_image(backdrop, box, "Paths", join(*marks))


def _thinned(points: np.ndarray) -> np.ndarray:
    step = max(1, (len(points) - 1) // (_DRAWN_POINTS - 1))
    return np.concatenate([points[:-1:step], points[-1:]])
