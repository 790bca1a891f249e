import json

import h5py
import numpy as np
import pandas as pd
import pytest

from chunkworm.assays.chemotaxis.files import tracked
from chunkworm.assays.chemotaxis.files.reader import read_plates
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.core.errors import ChunkwormError

CALIBRATED = {"fps": 10, "microns_per_pixel": 20, "xy_units": "micrometers", "time_units": "seconds"}


def read(path, **given):
    [plate] = read_plates(path, Settings(**given))
    return plate


def write_tracks(folder, attributes=CALIBRATED, **by_track):
    """Three worms for 31 frames, each moving along x at a pixel a frame."""
    track, frame = np.indices((3, 31)).reshape(2, -1)
    columns = {"frame_number": frame, "worm_index_joined": track + 1, "coord_x": 1.0 * frame, "coord_y": 100.0 * track}
    columns |= {name: np.array(values)[track] for name, values in by_track.items()}
    with h5py.File(folder / "a_skeletons.hdf5", "w") as file:
        file["trajectories_data"] = pd.DataFrame(columns).to_records(index=False)
        file["trajectories_data"].attrs.update(attributes)
    return folder / "a_skeletons.hdf5"


def test_tracks_are_scaled_and_resampled(tmp_path, monkeypatch):
    monkeypatch.setattr(tracked, "_ROWS_AT_ONCE", 7)
    plate = read(write_tracks(tmp_path), interval=0.75)
    times = np.arange(5) * 0.75
    assert plate.tracks.bounds.tolist() == [0, 5, 10, 15] and plate.mm_per_pixel == pytest.approx(0.02)
    np.testing.assert_allclose(plate.tracks.values[:, 5:10], [times, 0.2 * times, np.full(5, 2)])


def test_rejected_tracks_are_left_out_and_labels_overrule_the_tracker(tmp_path):
    plate = read(write_tracks(tmp_path, track_rejection=[0, 3, 0]))
    assert plate.track_names == ["1", "3"] and "left out 1 " in plate.notes[0]
    path = write_tracks(tmp_path, track_rejection=[0, 3, 0], worm_label=[3, 1, 0], worm_index_manual=[1, 8, 3])
    assert read(path).track_names == ["3", "8"]
    with pytest.raises(ChunkwormError, match="no track of a worm"):
        read(write_tracks(tmp_path, track_rejection=[1, 1, 1]))


def test_a_file_without_a_scale_or_a_frame_rate_is_refused_until_they_are_given(tmp_path):
    path = write_tracks(tmp_path, {"fps": 1, "microns_per_pixel": 1, "xy_units": "pixels", "time_units": "frames"})
    with pytest.raises(ChunkwormError, match=r"a_skeletons.hdf5 has no scale.*microns_per_pixel"):
        read(path)
    with pytest.raises(ChunkwormError, match=r"no frame rate.*expected_fps"):
        read(path, microns_per_pixel=20)
    values = read(path, microns_per_pixel=20, expected_fps=10).tracks.values
    np.testing.assert_allclose(values[:2, :4], [[0, 1, 2, 3], [0, 0.2, 0.4, 0.6]])


def test_wcon_is_converted_and_cut_at_gaps(tmp_path):
    worm = {"id": "w", "t": [0, 2, 20, 21], "x": [[0, 1], [1, 2], [5, 6], [6, 7]], "y": [[3, 3]] * 4}
    path = tmp_path / "a.wcon"
    path.write_text(json.dumps({"units": {"t": "s", "x": "cm", "y": "cm"}, "data": [worm]}))
    plate = read(path)
    assert plate.track_names == ["w", "w"] and "cut the tracks: 1." in plate.notes[0]
    np.testing.assert_allclose(plate.tracks.values, [[0, 1, 2, 20, 21], [5, 10, 15, 55, 65], [30] * 5])


@pytest.mark.parametrize(("name", "tolerance"), [("crawl_plate", 1e-4), ("gaps_food", 0.01), ("moving_stage", 0.1)])
def test_tierpsys_two_files_give_the_same_tracks(shared, name, tolerance):
    """With a stage, the features file has only the skeleton's mean, which is not the blob's centre."""
    one, other = (read(shared / f"reference/{name}/{name}_{kind}.hdf5") for kind in ("skeletons", "featuresN"))
    tables = [
        pd.DataFrame(each.tracks.values.T, columns=["T", "X", "Y"])
        .assign(track=np.repeat(each.track_names, np.diff(each.tracks.bounds)))
        .set_index(["track", "T"])
        for each in (one, other)
    ]
    differences = (tables[0] - tables[1]).dropna()
    assert len(differences) > 0.9 * len(tables[0]) and differences.abs().max().max() < tolerance
    assert np.ptp(one.tracks.values[1]) > 5 * tolerance
