"""Worms whose features are known, and skeletons files that hold them."""

import h5py
import numpy as np
from numpy.lib.recfunctions import append_fields

from chunkworm.features.quantities import BLOBS

SOURCE_COLUMNS = [
    *((name, "i4") for name in ("frame_number", "worm_index_joined", "skeleton_id")),
    *((name, "f4") for name in ("coord_x", "coord_y", "threshold", "roi_size", "area")),
    *((name, "f4") for name in ("timestamp_raw", "timestamp_time")),
    *((name, "u1") for name in ("has_skeleton", "is_good_skel")),
]


def straight_worm(heads, length=100.0, direction=(1.0, 0.0), points=49):
    """Skeletons with their heads at `heads`, facing `direction`."""
    return np.asarray(heads, float)[:, None] - np.linspace(0, length, points)[:, None] * direction


def gliding(rows, step=1.0, start=(300, 200), length=100.0, **shape):
    """A straight worm whose head moves along x from `start` by `step` each row."""
    return straight_worm(np.add(start, np.arange(rows)[:, None] * [step, 0]), length, **shape)


def circling_worm(rows, radius=200.0, length=100.0, step=1.0):
    """A worm that lies on a circle and crawls along it by `step` each row, towards larger angles."""
    angles = (step * np.arange(rows)[:, None] - np.linspace(0, length, 49)) / radius
    return 500 + radius * np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def wandering_worm(rows, seed):
    """An undulating worm that pauses, reverses and curls up, with a little noise."""
    random = np.random.default_rng(seed)
    speeds = np.repeat(random.choice([1.0, 1.0, 0.0, -0.7], rows // 40 + 1), 40)[:rows]
    along = 100 + speeds.cumsum() - min(0, speeds.cumsum().min())
    trail = np.arange(0, along.max() + 2, 0.5)
    loops = 2 * np.pi * (trail // 250 + np.clip((trail % 250 - 140) / 90, 0, 1))
    headings = 0.7 * np.sin(trail / 11) + trail / 300 + loops + random.uniform(0, 6)
    path = 0.5 * np.cumsum([np.cos(headings), np.sin(headings)], axis=1) + random.uniform(400, 800, (2, 1))
    places = along[:, None] - np.linspace(0, 100, 49)
    return np.stack([np.interp(places, trail, axis) for axis in path], axis=-1) + random.normal(0, 0.03, (rows, 49, 2))


def with_gaps(skeletons, *gaps):
    skeletons = skeletons.copy()
    for start, stop in gaps:
        skeletons[start:stop] = np.nan
    return skeletons


def write_skeletons(path, tracks, *, fps=25.0, scale=10.0, width=8.0, starts=None, dropped=(), **attributes):
    """A skeletons file with a track for each array, numbered from 1. `dropped` timestamps have no frame."""
    starts = starts or [0] * len(tracks)
    frames = [start + np.arange(len(track)) for start, track in zip(starts, tracks, strict=True)]
    frames = np.concatenate([np.empty(0, int), *frames])
    skeletons = np.concatenate(tracks) if tracks else np.empty((0, 49, 2))
    clock = np.setdiff1d(np.arange(frames.max(initial=9) + 1 + len(dropped)), dropped)
    table = np.zeros(len(frames), SOURCE_COLUMNS)
    table["worm_index_joined"] = np.repeat(np.arange(1, len(tracks) + 1), [len(track) for track in tracks])
    table["frame_number"], table["skeleton_id"] = frames, np.arange(len(frames))
    table["timestamp_raw"], table["timestamp_time"] = clock[frames], clock[frames] / fps
    table["coord_x"], table["coord_y"] = np.nan_to_num(skeletons.mean(axis=1)).T
    table["threshold"], table["roi_size"], table["area"] = 90, 120, 100 * width
    table["has_skeleton"] = table["is_good_skel"] = ~np.isnan(skeletons[:, 0, 0])

    tangents = np.gradient(skeletons, axis=1)
    normals = tangents[..., ::-1] * [1, -1] / np.linalg.norm(tangents, axis=2, keepdims=True)
    widths = np.where(np.isnan(skeletons[..., 0]), np.nan, width)
    blobs = np.zeros(len(frames), [(blob.name, "f4") for blob in BLOBS])
    for name in blobs.dtype.names:
        blobs[name] = table[name] if name.startswith("coord") else widths[:, 0] * 100 + frames
    with h5py.File(path, "w") as file:
        file["trajectories_data"], file["blob_features"] = table, blobs
        file["timestamp/raw"], file["timestamp/time"] = clock.astype(float), clock / fps
        file["skeleton"], file["contour_width"] = skeletons.astype("f4"), widths.astype("f4")
        file["contour_side1"] = (skeletons + normals * width / 2).astype("f4")
        file["contour_side2"] = (skeletons - normals * width / 2).astype("f4")
        units = {"xy_units": "pixels" if scale == 1 else "micrometers", "time_units": "seconds"}
        file["trajectories_data"].attrs.update({"fps": fps, "microns_per_pixel": scale, **units, **attributes})
    return path


def edit_table(path, change, name="trajectories_data"):
    """Replace a dataset with `change` of it, keeping its attributes."""
    with h5py.File(path, "r+") as file:
        table, attributes = change(file[name][()]), dict(file[name].attrs)
        del file[name]
        file[name] = table
        file[name].attrs.update(attributes)


def add_columns(path, **columns):
    edit_table(path, lambda table: append_fields(table, list(columns), list(columns.values()), usemask=False))


def forget_skeletons(path):
    """Leave only the tracks, as for worms that are too small."""

    def forget(table):
        table["has_skeleton"] = table["is_good_skel"] = 0
        return table

    edit_table(path, forget)
    return path


def add_dataset(path, name, data):
    with h5py.File(path, "a") as file:
        file[name] = data


def add_wells(path, names, size=1000):
    """Square wells in a row along x."""
    columns = [*((name, "i8") for name in ("x_min", "x_max", "y_min", "y_max")), ("well_name", "S3")]
    wells = [(i * size, (i + 1) * size, 0, size, name, int(i == 0)) for i, name in enumerate(names)]
    add_dataset(path, "fov_wells", np.array(wells, [*columns, ("is_good_well", "i8")]))
