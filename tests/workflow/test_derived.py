"""The OpenWorm, WCON and rig steps in whole runs: what is written, and what is written again."""

import dataclasses
import shutil

import h5py
import numpy as np
import pytest

from chunkworm import ChunkwormError, Params, run
from chunkworm.engine.fingerprints import ATTRIBUTE
from chunkworm.formats.wcon import read_tracks
from chunkworm.simulate import Plate
from chunkworm.simulate.stage import Stage, write_stage_recording
from chunkworm.workflow import tuning
from chunkworm.workflow.plan import plan_run
from chunkworm.workflow.request import Request
from chunkworm.workflow.sources import identify
from tests.results.wcon.files.documents import load
from tests.workflow.recordings import SUFFIXES, command, edit_by_hand, put_file, put_video, snapshot

MASKED, SUBSAMPLE, SKELETONS, INTENSITIES, REPORT, FEATURES = SUFFIXES
OPENWORM, MANUAL, WCON = "_features.hdf5", "_feat_manual.hdf5", ".wcon.zip"
TRACKED = (SKELETONS, INTENSITIES, REPORT)
BOTH = {"analysis_type": "TIERPSY_AND_OPENWORM"}
WT2 = {"analysis_type": "OPENWORM_WT2", "ventral_side": "anticlockwise"}


@dataclasses.dataclass
class Recording:
    """A video, whose results are in `out` beside it."""

    video: object
    values: dict

    def output(self, suffix):
        return self.video.parent / "out" / f"plate{suffix}"

    def due(self, **values):
        source = identify(self.video)
        plan = plan_run(source, source.outputs(self.video.parent / "out"), Request(Params(**self.values | values)))
        return tuple(path.name.removeprefix("plate") for path in plan.due_files)

    def written(self, **values):
        before = snapshot(self.video.parent)
        result = run(self.video, self.video.parent / "out", Params(**self.values | values), workers=1)
        assert {path for path, mark in snapshot(self.video.parent).items() if before.get(path) != mark} == {
            *result.written
        }
        return tuple(path.name.removeprefix("plate") for path in result.written)

    def copy(self, folder):
        shutil.copytree(self.video.parent, folder, dirs_exist_ok=True)
        return Recording(folder / self.video.name, self.values)


@pytest.fixture(scope="module")
def finished_plate(tmp_path_factory):
    recording = Recording(put_video(tmp_path_factory.mktemp("plate") / "plate.mp4", frames=150), BOTH)
    assert recording.written(analysis_type="OPENWORM") == (MASKED, SUBSAMPLE, *TRACKED, OPENWORM)
    assert recording.written() == (FEATURES,)
    return recording


@pytest.fixture(scope="module")
def finished_wt2(tmp_path_factory):
    recording = Recording(tmp_path_factory.mktemp("wt2") / "plate.avi", WT2)
    plate = Plate(frame_shape=(400, 400), frame_count=200, worm_count=1, worm_length=80, debris_count=0)
    truth = write_stage_recording(recording.video, plate, Stage())
    assert recording.written() == (MASKED, SUBSAMPLE, *TRACKED, OPENWORM, WCON)
    return recording, truth


@pytest.fixture
def plate(finished_plate, tmp_path):
    return finished_plate.copy(tmp_path)


@pytest.fixture
def wt2(finished_wt2, tmp_path):
    return finished_wt2[0].copy(tmp_path)


def test_both_feature_files_describe_the_same_worms_and_are_then_skipped(plate):
    with h5py.File(plate.output(FEATURES)) as tierpsy, h5py.File(plate.output(OPENWORM)) as openworm:
        first, second = tierpsy["timeseries_data"][:], openworm["features_timeseries"][:]
    assert set(second["worm_index"]) == set(first["worm_index"]) != set()
    assert np.nanmedian(second["length"]) == pytest.approx(np.nanmedian(first["length"]), rel=0.02)
    assert plate.written() == ()


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"split_traj_time": 2}, (OPENWORM,)),
        ({"feat_skel_smooth_window": 7}, (FEATURES,)),
        ({"filt_bad_seg_thresh": 0.5}, (*TRACKED, FEATURES, OPENWORM)),
        ({"find_food": True}, (*TRACKED, FEATURES, OPENWORM)),
        ({"MWP_rows": 1, "MWP_columns": 2}, (*SUFFIXES, OPENWORM)),
    ],
)
def test_a_parameter_outdates_only_what_follows_from_it(plate, values, expected):
    assert plate.due(**values) == expected


def test_eigenworms_count_by_content_in_both_files(plate):
    basis = plate.video.with_name("basis.npy")
    np.save(basis, np.eye(48)[:7])
    assert plate.written(eigenworms_file=str(basis)) == (FEATURES, OPENWORM)
    assert plate.due(eigenworms_file=str(shutil.copy(basis, basis.with_name("copy.npy")))) == ()
    np.save(basis, np.eye(48)[1:8])
    assert plate.due(eigenworms_file=str(basis)) == (FEATURES, OPENWORM)


def test_a_food_polygon_counts_by_content_and_can_be_taken_back(plate):
    polygon = put_file(plate.video.with_name("lawn.csv"), b"10,10\n150,10\n150,120\n")
    assert plate.written(food_polygon_file=str(polygon)) == (*TRACKED, FEATURES, OPENWORM)
    assert plate.due(food_polygon_file=str(polygon)) == ()
    assert SKELETONS in plate.due()
    assert plate.due(food_polygon_file=str(put_file(polygon, b"10,10\n150,10\n150,121\n")))[0] == SKELETONS


def test_a_bad_polygon_is_wrong_usage(tmp_path):
    outcome = command("run", put_video(tmp_path / "plate.mp4"), "--set", "food_polygon=[[1,2],[3,4]]")
    assert outcome.status == 2 and "food_polygon" in outcome.err


def test_a_skeletons_file_is_told_that_it_gets_no_lawn(plate, caplog):
    run(plate.output(SKELETONS), plate.video.parent / "other", Params(find_food=True), workers=1)
    assert "food features are NaN" in caplog.text


def test_manual_features_need_edits_and_follow_them(plate):
    manual = {"analysis_type": "OPENWORM_MANUAL"}
    with pytest.raises(ChunkwormError, match="no manual labels"):
        plate.written(**manual)
    edit_by_hand(plate.output(SKELETONS))
    assert plate.written(**manual) == (MANUAL,)
    assert plate.due(**manual) == ()
    assert plate.due() == (FEATURES, OPENWORM)


def test_wcon_alone_is_made_from_the_best_file_at_hand(plate):
    export = {"analysis_checkpoints": ["WCON_EXPORT"]}
    for suffix in (OPENWORM, FEATURES, SKELETONS):
        assert plate.written(**export) == (WCON,)
        assert plate.due(**export) == ()
        plate.output(suffix).unlink()
    with pytest.raises(ChunkwormError, match=f"WCON_EXPORT needs .*{SKELETONS}"):
        plate.due(**export)


def test_in_tierpsys_tree_only_the_missing_feature_file_is_made(plate):
    for suffix in (MASKED, SKELETONS, OPENWORM):
        with h5py.File(plate.output(suffix), "r+") as file:
            del file.attrs[ATTRIBUTE]
    plate.output(FEATURES).unlink()
    folder = plate.video.parent / "out"
    script = (
        "run",
        "--mask_dir_root",
        folder,
        "--results_dir_root",
        folder,
        "--set",
        "analysis_type=TIERPSY_AND_OPENWORM",
    )
    before = snapshot(folder)
    assert command(*script).status == 0
    assert before.items() < snapshot(folder).items() and plate.output(FEATURES).exists()
    assert "finished already" in command(*script).out


def test_a_worm_on_a_stage_ends_as_wcon_on_the_plate(finished_wt2):
    recording, truth = finished_wt2
    (track,) = read_tracks(recording.output(WCON))
    known = ~np.isnan(track.centroids[:, 0])
    frames = np.rint(track.times[known] * Plate().fps).astype(int)
    errors = track.centroids[known] - truth.worms.skeleton[frames, 0].mean(axis=1) * truth.rig.microns_per_pixel
    assert truth.is_moving.any() and known.sum() > 100
    assert np.abs(errors - np.median(errors, axis=0)).max() < 3 * truth.rig.microns_per_pixel
    assert load(recording.output(WCON))["data"][0]["ventral"] == "CCW"


def test_each_file_of_a_stage_recording_follows_its_own_inputs(wt2):
    assert wt2.written() == ()
    assert wt2.due(ventral_side="clockwise") == (*TRACKED, OPENWORM, WCON)
    assert wt2.written(split_traj_time=2) == (OPENWORM, WCON)
    wt2.output(WCON).unlink()
    assert wt2.written(split_traj_time=2) == (WCON,)
    with wt2.video.with_name("plate.log.csv").open("a") as log:
        log.write("\n")
    assert wt2.due()[:3] == (MASKED, SUBSAMPLE, SKELETONS)


def test_a_foreign_wcon_file_is_kept(wt2):
    put_file(wt2.output(WCON))
    with pytest.raises(ChunkwormError, match="chunkworm did not write it"):
        wt2.due()


@pytest.mark.parametrize(
    ("lost", "side", "message"), [("plate.info.xml", "unknown", r"info\.xml"), ("out", "", "ventral_side")]
)
def test_what_a_rig_lacks_is_said_before_any_work(wt2, monkeypatch, lost, side, message):
    monkeypatch.setattr(tuning, "estimate_params", None)
    wt2.video.with_name(lost).rename(wt2.video.with_name("lost"))
    with pytest.raises(ChunkwormError, match=message):
        run(wt2.video, wt2.video.parent / "new", Params(**WT2 | {"ventral_side": side}), estimate=True)
    assert not (wt2.video.parent / "new").exists()


def test_a_stage_that_cannot_be_aligned_keeps_the_skeletons_and_fails_every_time(wt2):
    shutil.rmtree(wt2.video.parent / "out")
    log = wt2.video.with_name("plate.log.csv")
    header, start = log.read_text().splitlines()[:2]
    moves = [
        f"01/02/2020 10:00:00.000,0:00:{0.3 * k:06.3f},STAGE,{k * 997 % 800},{k * 631 % 900},,,," for k in range(1, 25)
    ]
    log.write_text("\n".join([header, start, *moves]))
    for values in ({}, {}, {"analysis_type": "BASE_WT2"}):
        with pytest.raises(ChunkwormError) as failure:
            wt2.written(**values)
        with h5py.File(wt2.output(SKELETONS)) as file:
            assert str(failure.value) == file["stage_movement"].attrs["failure"].decode()
    assert not wt2.output(OPENWORM).exists() and not wt2.output(WCON).exists()
    assert "1 failed" in command("status", wt2.video.parent / "out").out
