"""Whole runs on the shared recordings, judged by the shared scorers."""

import json
import subprocess
import sys

import numpy as np
import pytest

from chunkworm import run
from tests.support import assert_opens_with_pytables_and_pandas, read_arrays


def score(shared, tool, *arguments):
    command = [sys.executable, "-B", shared / "tools" / tool, *arguments]
    return json.loads(subprocess.run(command, capture_output=True, text=True, check=False).stdout)


def median_width(path):
    arrays = read_arrays(path)
    return np.median(arrays["width_midbody"][arrays["trajectories_data"]["is_good_skel"] > 0])


def test_a_real_clip_gives_tierpsys_skeletons(shared, tmp_path):
    reference = shared / "reference/crawl_plate"
    result = run(shared / "clips/crawl_plate.mp4", tmp_path, reference / "params.json", end="INT_SKE_ORIENT")
    ours, theirs = (folder / "crawl_plate_skeletons.hdf5" for folder in (tmp_path, reference))
    scores = score(shared, "compare_outputs.py", ours, theirs)
    assert scores["faults"] == [] and scores["tierpsy_skeletons_reproduced"] >= 0.98
    assert abs(scores["length_difference"]) <= 0.02 and scores["head_tail_disagreement"] <= 0.002
    assert median_width(ours) == pytest.approx(median_width(theirs), abs=0.5)
    intensities = (folder / "crawl_plate_intensities.hdf5" for folder in (tmp_path, reference))
    assert score(shared, "compare_outputs.py", *intensities, "--layout-only") == {"faults": []}
    for path in result.files:
        if path.suffix == ".hdf5":
            assert_opens_with_pytables_and_pandas(path)


def test_a_real_clip_gives_tierpsys_masked_video_without_its_repeated_frame(shared, tmp_path):
    reference = shared / "reference/closeup"
    run(shared / "clips/closeup.mp4", tmp_path, reference / "params.json", end="COMPRESS")
    paths = tmp_path / "closeup.hdf5", reference / "closeup.hdf5"
    assert score(shared, "compare_outputs.py", *paths, "--layout-only") == {"faults": []}
    ours, theirs = map(read_arrays, paths)
    assert len(ours["mask"]) == 249
    kept, kept_by_tierpsy = ours["mask"] > 0, theirs["mask"][:249] > 0
    assert not (kept & ~kept_by_tierpsy).any()
    # In the other frames something reaches the edge, and Tierpsy's faulty edge test lets it through.
    assert (kept == kept_by_tierpsy).all(axis=(1, 2)).mean() > 0.5
    np.testing.assert_allclose(ours["mean_intensity"], theirs["mean_intensity"], atol=1.01)
    np.testing.assert_allclose(ours["timestamp/time"], theirs["timestamp/time"][:249])


@pytest.mark.parametrize(("plate", "tierpsy_found_free"), [("plate_1k", 0.994), ("plate_2k", 0.981)])
def test_rendered_plates(shared, tmp_path, plate, tierpsy_found_free):
    plates = shared / "plates"
    run(plates / f"{plate}.mp4", tmp_path, plates / "params.json", end="INT_SKE_ORIENT")
    scores = score(shared, "score_truth.py", tmp_path / f"{plate}_skeletons.hdf5", plates / f"{plate}_truth.npz")
    assert scores["found_free"] >= tierpsy_found_free and scores["false_skeletons"] <= 0.003
    assert scores["point_error"] <= 0.009 and scores["head_tail_errors"] <= 0.001 and scores["identity_swaps"] == 0
    assert scores["found_coiled"] >= 0.85 and scores["found_touching"] >= 0.80 and scores["found_all"] >= 0.97
    assert scores["identity_f1"] >= 0.95


@pytest.mark.parametrize(
    ("clip", "worms", "coverage"),
    [
        ("crawl_plate.mp4", (9, 75, 115), 0.96),
        ("swim_plate.mp4", (10, 80, 130), 0.85),
        ("dark_coils.avi", (1, 115, 145), 0.92),
        ("swim_dark", (5, 45, 80), 0.90),
        ("large_worm", (1, 440, 520), 0.95),
        ("closeup.mp4", (1, 285, 360), 0.50),
    ],
)
def test_real_clips_need_no_parameters(shared, tmp_path, clip, worms, coverage):
    run(shared / "clips" / clip, tmp_path, end="INT_SKE_ORIENT")
    scores = score(shared, "score_real.py", next(tmp_path.glob("*_skeletons.hdf5")), *map(str, worms))
    assert scores["coverage"] >= coverage and scores["junk"] <= 0.03 and scores["flips"] == 0


def test_a_dense_plate_of_tiny_worms_gives_tracks(shared, tmp_path):
    counts = run(shared / "clips/dense_plate.avi", tmp_path, end="INT_SKE_ORIENT").counts
    assert counts.tracks > 1000 and counts.worm_frames > 6 * counts.tracks


def test_a_rendered_plate_needs_no_parameters(shared, tmp_path):
    run(shared / "plates/plate_1k.mp4", tmp_path, end="INT_SKE_ORIENT")
    scores = score(shared, "score_truth.py", tmp_path / "plate_1k_skeletons.hdf5", shared / "plates/plate_1k_truth.npz")
    assert scores["found_free"] >= 0.98 and scores["false_skeletons"] <= 0.005
