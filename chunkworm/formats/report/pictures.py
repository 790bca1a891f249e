"""Frames, close-ups and paths: embedded images, with the results drawn over them as SVG."""

from collections.abc import Iterable
from typing import NamedTuple

import h5py
import numpy as np

from chunkworm.formats.hdf5_reader import read_rows
from chunkworm.formats.report.images import FrameImage, Frames, jpeg_address, with_mask_outline
from chunkworm.formats.report.markup import BLUE, GREEN, INK, ORANGE, PURPLE, SKY, YELLOW, Markup, join, svg, tag
from chunkworm.formats.report.rows import FrameContents, FrameFinder
from chunkworm.formats.report.sample import Example, Sample

_FIRST_SIDE, _OTHER_SIDE, _CLOSE_UP_SIDE, _PATHS_SIDE = 1200, 800, 300, 600
_CLOSE_UP_PIXELS = 100_000_000  # of all the frames that are inflated for close-ups
_WHITE = "#FFFFFF"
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


def draw_pictures(results: h5py.File, masked: h5py.File, sample: Sample) -> Pictures:
    frames, finder = Frames(masked), FrameFinder(results)
    size, (first, *others) = (frames.width, frames.height), frames.shown_numbers()
    image, blobs = frames.whole(first, _FIRST_SIDE), finder.blobs_in(first)
    pictures = [_draw_frame(first, image, (0, 0, *size), finder.contents(blobs), 1)]
    step = _FIRST_SIDE // _PATHS_SIDE
    paths = _draw_paths(image.grey[::step, ::step] // 4 + 190, size, sample)
    if len(blobs) > _CROWD:
        pictures += [_draw_detail(number, frames, finder) for number in others]
    else:
        for number in others:
            image, contents = frames.whole(number, _OTHER_SIDE), finder.contents(finder.blobs_in(number))
            pictures.append(_draw_frame(number, image, (0, 0, *size), contents, 0.75))
    affordable = max(2, _CLOSE_UP_PIXELS // (frames.width * frames.height))
    examples = _first_of_each_kind(sample.examples, affordable // 2)
    return Pictures(size, pictures, [_close_up(results, frames, example) for example in examples], paths)


def frame_legend() -> list[tuple[Markup, str]]:
    line, centre = [np.array([[3, 11], [9, 6], [16, 10], [23, 5]])], np.array([[13, 8]])
    entries = {
        "good skeleton": _lines(line, SKY, 2),
        "head": _dots(centre, YELLOW, 6),
        "rejected skeleton": _lines(line, ORANGE, 2),
        "worm with no skeleton": _stroke(_rings(centre, np.array([6])), ORANGE, 1.5),
        "track that is no worm": _stroke("M7 2h12v12h-12z", PURPLE, 1.5),
        "blob in no track": _stroke(_crosses(centre, np.array([5])), _WHITE, 1.8),
        "edge of the mask": tag("path", d="M3 8H23", stroke=GREEN, stroke_width=2),
    }
    return [(svg(26, 16, "", mark, class_="marks"), meaning) for meaning, mark in entries.items()]


def _first_of_each_kind(examples: list[Example], count: int) -> list[Example]:
    good, rejected = ([each for each in examples if bool(each.reason) == kind] for kind in (False, True))
    return good[:count] + rejected[:count]


def _draw_frame(number: int, image: FrameImage, box: Box, contents: FrameContents, weight: float) -> Picture:
    marks = _mark_frame(contents, max(box[2:]), weight)
    drawing = _over_image(with_mask_outline(image), box, f"Frame {number}", marks)
    return Picture(drawing, number, image.is_unmasked, False, int(contents.is_unread.sum()))


def _draw_detail(number: int, frames: Frames, finder: FrameFinder) -> Picture:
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
        _stroke(_crosses(centres[is_dropped], np.full(is_dropped.sum(), longest_side / 150)), _WHITE, 1.8 * weight),
        _stroke(_boxes(blobs[is_other], longest_side / 300), PURPLE, 1.5 * weight),
        _stroke(_rings(centres[is_bare], radii[is_bare]), ORANGE, 1.5 * weight),
        _dots(centres[contents.is_unread], _WHITE, 4 * weight),
        _lines(rejected, ORANGE, 1.8 * weight),
        _lines(good, SKY, 1.8 * weight),
        _dots(np.array([points[0] for points in good]), YELLOW, 5 * weight),
    )


def _close_up(results: h5py.File, frames: Frames, example: Example) -> CloseUp:
    row, number = example.row, int(example.row["skeleton_id"])
    colour = PURPLE if row["track_rejection"] else ORANGE if example.reason else SKY

    def read(name: str) -> np.ndarray:
        return read_rows(results[name], number, number + 1)[0]

    if row["has_skeleton"]:
        skeleton, sides = read("skeleton"), [read("contour_side1"), read("contour_side2")]
        length = float(np.linalg.norm(np.diff(skeleton, axis=0), axis=1).sum())
        centre, extent = (
            (skeleton.min(axis=0) + skeleton.max(axis=0)) / 2,
            max(np.ptp(skeleton, axis=0).max(), length / 2),
        )
        head = Markup() if example.reason else _dots(skeleton[:1], YELLOW, 7)
        marks = join(_stroke(_polylines(sides), colour, 1, has_halo=False), _lines([skeleton], colour, 1.8), head)
    else:
        blob, length = read("blob_features"), np.nan
        is_found = blob["box_length"] > 0
        centre = np.array([(blob if is_found else row)[name] for name in ("coord_x", "coord_y")])
        extent = blob["box_length"] if is_found else row["roi_size"]
        marks = _stroke(_rings(centre[None], np.array([0.6 * extent + 2])), colour, 1.2, has_halo=False)
    side = round(1.25 * float(extent)) + 12
    left, top = (round(float(value) - side / 2) for value in centre)
    crop = frames.crop(int(row["frame_number"]), left, top, side, _CLOSE_UP_SIDE)
    label = f"Track {row['worm_index_joined']} in frame {row['frame_number']}"
    return CloseUp(_over_image(crop, (left, top, side, side), label, marks), example, length)


def _draw_paths(backdrop: np.ndarray, size: tuple[int, int], sample: Sample) -> Markup:
    weight = 0.5 if len(sample.worm_paths) > _CROWD else 1
    marks = []
    for paths, colour in ((sample.other_paths, PURPLE), (sample.worm_paths, BLUE)):
        marks.append(_stroke(_polylines(paths), colour, 1.3 * weight, has_halo=False))
        marks.append(_dots(np.array([path[0] for path in paths]), colour, 4.5 * weight, has_halo=False))
    return _over_image(backdrop, (0, 0, *size), "Paths", join(*marks))


def _thinned(points: np.ndarray) -> np.ndarray:
    step = max(1, (len(points) - 1) // (_DRAWN_POINTS - 1))
    return np.concatenate([points[:-1:step], points[-1:]])


def _polylines(lines: Iterable[np.ndarray]) -> str:
    return "".join("M" + ("%.1f " * line.size) % tuple(line.ravel().tolist()) for line in lines)


def _lines(lines: Iterable[np.ndarray], colour: str, width: float) -> Markup:
    return _stroke(_polylines(lines), colour, width)


def _dots(centres: np.ndarray, colour: str, width: float, has_halo: bool = True) -> Markup:
    return _stroke("".join(f"M{x:.1f} {y:.1f}h.01" for x, y in centres.tolist()), colour, width, has_halo)


def _shapes(template: str, centres: np.ndarray, radii: np.ndarray) -> str:
    """`template` starts at a shape's centre, and uses its radius r and diameter d."""
    places = zip(centres.round().astype(int).tolist(), np.ceil(radii).astype(int).tolist(), strict=True)
    return "".join(f"M{x} {y}{template.format(r=r, d=2 * r)}" for (x, y), r in places)


def _rings(centres: np.ndarray, radii: np.ndarray) -> str:
    return _shapes("m-{r} 0a{r} {r} 0 0 0 {d} 0a{r} {r} 0 0 0-{d} 0", centres, radii)


def _boxes(blobs: np.ndarray, margin: float) -> str:
    corners = blobs[[f"bounding_box_{side}" for side in ("xmin", "ymin", "xmax", "ymax")]].tolist()
    return "".join(
        f"M{left - margin:.0f} {top - margin:.0f}H{right + margin:.0f}V{bottom + margin:.0f}H{left - margin:.0f}z"
        for left, top, right, bottom in corners
    )


def _crosses(centres: np.ndarray, radii: np.ndarray) -> str:
    return _shapes("m-{r}-{r}l{d} {d}m-{d} 0l{d}-{d}", centres, radii)


def _stroke(path: str, colour: str, width: float, has_halo: bool = True) -> Markup:
    """A dark halo makes a colour show on light and dark frames alike."""
    if not path:
        return Markup()
    line = tag("path", d=path, stroke=colour, stroke_width=width)
    if not has_halo or width < 1:
        return line
    return join(tag("path", d=path, stroke=INK, stroke_opacity=0.6, stroke_width=width + 1.4), line)
