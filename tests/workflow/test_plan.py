"""Which files a run writes, given those that exist."""

import os
import shutil

import h5py
import pytest

from chunkworm import ChunkwormError, Params, run
from chunkworm.core.errors import ClusterError, UsageError
from chunkworm.engine.lock import holding
from chunkworm.workflow import analysis, sources
from chunkworm.workflow.plan import plan_run
from chunkworm.workflow.request import Request
from chunkworm.workflow.sources import identify
from chunkworm.workflow.stamps import has_manual_edits
from tests.support import put_link
from tests.workflow.recordings import SUFFIXES, edit_by_hand, put_file, put_tierpsy_files, put_video, snapshot

MASKED, SUBSAMPLE, SKELETONS, INTENSITIES, REPORT, FEATURES = SUFFIXES
TRACKING = Params(traj_max_allowed_dist=20)
SMOOTHING = Params(feat_skel_smooth_window=7)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run(put_video(folder / "plate.mp4"), folder / "out", Params(), workers=1)
    return folder


@pytest.fixture
def video(original, tmp_path):
    """A video whose results are finished, in `out` beside it."""
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    return tmp_path / "plate.mp4"


def output(video, suffix):
    return video.parent / "out" / f"plate{suffix}"


def planned(video, params=None, source=None, **request):
    source = identify(source or video)
    return plan_run(source, source.outputs(video.parent / "out"), Request(params or Params(), **request))


def due(*args, **kwargs):
    return tuple(path.name.removeprefix("plate") for path in planned(*args, **kwargs).due_files)


def rewritten(video, params=None, **request):
    """The suffixes of the files that a real run changes, which must be those that it reports."""
    before = snapshot(video.parent)
    result = run(video, video.parent / "out", params or Params(), workers=1, **request)
    changed = {path for path, mark in snapshot(video.parent).items() if before.get(path) != mark}
    assert changed == set(result.written)
    return tuple(path.name.removeprefix("plate") for path in result.written)


def test_a_finished_input_is_skipped(video):
    before = snapshot(video.parent)
    result = run(video, video.parent / "out", Params())
    assert (result.status, result.written) == ("skipped", ())
    assert result.files == tuple(output(video, suffix) for suffix in SUFFIXES)
    assert snapshot(video.parent) == before


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"thresh_C": 12}, SUFFIXES),
        ({"microns_per_pixel": 10}, SUFFIXES),
        ({"worm_bw_thresh_factor": 1}, (SKELETONS, INTENSITIES, REPORT, FEATURES)),
        ({"head_tail_int_method": "HEAD_BRIGHTER"}, (SKELETONS, INTENSITIES, REPORT, FEATURES)),
        ({"analysis_type": "TIERPSY_SINGLE"}, (SKELETONS, INTENSITIES, REPORT, FEATURES)),
        ({"nn_filter_to_use": "none"}, (SKELETONS, INTENSITIES, REPORT, FEATURES)),
        ({"nn_filter_to_use": "tensorflow_default"}, ()),
        ({"feat_derivate_delta_time": 1}, (FEATURES,)),
        ({"thresh_C": 15, "n_cores_used": 8, "split_traj_time": 5}, ()),
        ({"analysis_type": "BASE", "feat_derivate_delta_time": 1}, ()),
    ],
)
def test_a_parameter_outdates_its_own_step_and_those_after(video, values, expected):
    assert due(video, Params(**values)) == expected


def test_a_tracking_parameter_reads_the_masked_file_and_not_the_video(video, monkeypatch):
    opened, open_reader = set(), sources.open_reader
    monkeypatch.setattr(sources, "open_reader", lambda path, *params: opened.add(path) or open_reader(path, *params))
    assert rewritten(video, TRACKING) == (SKELETONS, INTENSITIES, REPORT, FEATURES)
    assert opened == {output(video, MASKED)}
    assert due(video, TRACKING) == ()


def test_a_feature_parameter_touches_only_the_features(video):
    assert rewritten(video, SMOOTHING) == (FEATURES,)
    assert due(video, SMOOTHING) == ()


def test_keeping_all_tracks_outdates_the_features_of_a_skeletons_file(video):
    assert due(video, Params(nn_filter_to_use="none"), source=output(video, SKELETONS)) == (FEATURES,)


def test_a_changed_video_reruns_all(video):
    assert rewritten(put_video(video, seed=1)) == SUFFIXES


def test_a_change_that_keeps_size_and_time_is_seen(video):
    content = bytearray(video.read_bytes())
    content[len(content) // 2] ^= 1
    assert due(put_file(video, content)) == SUFFIXES


@pytest.mark.parametrize(
    ("lost", "expected"),
    [
        (MASKED, (MASKED,)),
        (SUBSAMPLE, (SUBSAMPLE,)),
        (SKELETONS, (SKELETONS, INTENSITIES, REPORT, FEATURES)),
        (INTENSITIES, (INTENSITIES,)),
        (REPORT, (REPORT,)),
        (FEATURES, (FEATURES,)),
    ],
)
def test_a_deleted_file_is_made_again(video, lost, expected):
    output(video, lost).unlink()
    assert rewritten(video) == expected
    assert due(video) == ()


def test_a_video_and_its_own_outputs_as_inputs_share_results(video):
    assert due(video, source=output(video, MASKED)) == ()
    assert due(video, source=output(video, SKELETONS)) == ()
    assert due(video, start="TRAJ_CREATE") == ()
    assert SKELETONS in due(video, Params(microns_per_pixel=3), source=output(video, MASKED))


def test_end_stops_early_and_a_later_run_adds_the_rest(tmp_path):
    video = put_video(tmp_path / "plate.mp4")
    assert rewritten(video, end="COMPRESS") == (MASKED, SUBSAMPLE)
    assert rewritten(video, end="ske_filt") == (SKELETONS, REPORT)
    assert rewritten(video) == (SKELETONS, INTENSITIES, REPORT, FEATURES)
    assert due(video, end="SKE_FILT") == ()


def test_start_trusts_earlier_files_and_redoes_nothing(video):
    assert due(video, Params(thresh_C=12), start="TRAJ_CREATE") == ()
    assert due(video, TRACKING, start="FEAT_INIT") == ()


def test_start_takes_the_scale_from_the_masked_file(tmp_path):
    video = put_video(tmp_path / "plate.mp4")
    run(video, tmp_path / "out", Params(microns_per_pixel=7), end="COMPRESS")
    run(video, tmp_path / "out", start="TRAJ_CREATE", end="SKE_CREATE")
    with h5py.File(output(video, SKELETONS)) as file:
        assert file["trajectories_data"].attrs["microns_per_pixel"] == 7


@pytest.mark.parametrize(("start", "needed"), [("TRAJ_CREATE", MASKED), ("FEAT_INIT", SKELETONS)])
def test_start_names_the_file_that_it_lacks(video, start, needed):
    output(video, needed).unlink()
    with pytest.raises(ChunkwormError, match=f"{start} needs .*plate{needed}"):
        planned(video, start=start)


def test_force_redoes_only_the_steps_asked_for(video):
    assert due(video, force=True) == SUFFIXES
    assert due(video, force=True, end="COMPRESS") == (MASKED, SUBSAMPLE)
    assert due(video, force=True, start="SKE_FILT") == (SKELETONS, INTENSITIES, REPORT, FEATURES)
    assert rewritten(video, force=True, start="FEAT_INIT") == (FEATURES,)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"start": "TRAJ_CRATE"}, "nearest known name is TRAJ_CREATE"),
        ({"start": "FEAT_INIT", "end": "COMPRESS"}, "No step lies"),
        ({"chunk_frames": 0}, "at least 1"),
    ],
)
def test_a_senseless_request_is_refused(request_, message):
    with pytest.raises(UsageError, match=message):
        Request(Params(), **request_)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"eigenworms_file": "nowhere.csv"}, "nowhere"),
        ({"feat_skel_smooth_window": 99}, "feat_skel_smooth_window"),
        ({"feat_coords_smooth_window_s": 3000}, "feat_coords_smooth_window_s"),
    ],
)
def test_what_would_stop_the_features_is_refused_before_tracking(tmp_path, values, message):
    with pytest.raises(ChunkwormError, match=message):
        run(put_video(tmp_path / "plate.mp4"), tmp_path / "out", Params(**values))
    assert not (tmp_path / "out").exists()


def test_manual_edits_reach_the_features_and_are_kept_unless_forced(video):
    edit_by_hand(output(video, SKELETONS))
    assert rewritten(video) == (FEATURES,)
    assert due(video, SMOOTHING) == (FEATURES,)
    before = snapshot(video.parent)
    with pytest.raises(ChunkwormError, match="manual edits"):
        run(video, video.parent / "out", Params(thresh_C=12))
    assert snapshot(video.parent) == before
    assert SKELETONS in rewritten(video, TRACKING, force=True)
    assert not has_manual_edits(output(video, SKELETONS))


def test_manual_edits_in_the_features_are_kept_unless_forced(video):
    edit_by_hand(output(video, FEATURES))
    assert due(video) == ()
    with pytest.raises(ChunkwormError, match=r"featuresN.* manual edits"):
        planned(video, SMOOTHING)
    assert due(video, SMOOTHING, force=True, start="FEAT_INIT") == (FEATURES,)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("is_tierpsys", [True, False])
def test_a_foreign_file_is_kept_unless_forced(tmp_path, suffix, is_tierpsys):
    video = put_video(tmp_path / "plate.mp4")
    put_tierpsy_files(tmp_path / "out", "plate", [suffix]) if is_tierpsys else put_file(output(video, suffix))
    before = snapshot(tmp_path)
    with pytest.raises(ChunkwormError, match=f"plate{suffix} exists, and chunkworm did not write it"):
        run(video, tmp_path / "out")
    assert snapshot(tmp_path) == before
    assert due(video, force=True) == SUFFIXES


def test_the_results_of_a_namesake_are_kept_unless_forced(video):
    rewritten(video, force=True, end="COMPRESS")
    namesake = put_video(video.parent / "day2/plate.mp4", seed=1)
    with pytest.raises(ChunkwormError, match="another recording of the same name"):
        planned(video, source=namesake)
    assert due(video, source=namesake, force=True) == SUFFIXES
    os.utime(put_video(namesake, seed=0))
    assert due(video, source=namesake) == SUFFIXES


def test_inputs_are_not_written_to_even_by_force(tmp_path):
    masked = put_tierpsy_files(tmp_path, "plate", [MASKED, SUBSAMPLE])
    before = snapshot(tmp_path)
    run(masked, tmp_path, force=True, workers=1)
    assert before.items() <= snapshot(tmp_path).items()
    before = {path: mark for path, mark in snapshot(tmp_path).items() if not path.name.endswith(FEATURES)}
    run(tmp_path / f"plate{SKELETONS}", tmp_path, force=True, workers=1)
    assert before.items() <= snapshot(tmp_path).items()


def test_an_output_that_is_the_input_is_refused_even_by_force(video):
    output(video, MASKED).unlink()
    put_link(output(video, MASKED), video)
    with pytest.raises(ChunkwormError, match="would replace the input"):
        planned(video, force=True)


def test_a_second_live_run_is_refused_and_touches_nothing(video):
    outputs = identify(video).outputs(video.parent / "out")
    put_file(outputs.work / "chunk")
    with holding(outputs.lock):
        before = snapshot(video.parent)
        with pytest.raises(ChunkwormError, match=f"Another run \\(process {os.getpid()} "):
            run(video, video.parent / "out", force=True)
        assert snapshot(video.parent) == before


@pytest.mark.parametrize(("fault", "is_kept"), [(ChunkwormError, False), (ClusterError, True), (OSError, True)])
def test_the_checkpoint_is_kept_unless_the_input_is_at_fault(video, monkeypatch, fault, is_kept):
    def fail(*_):
        raise fault("no more")

    monkeypatch.setattr(analysis, "write_derived", fail)
    with pytest.raises(ChunkwormError, match="no more"):
        run(video, video.parent / "out", SMOOTHING)
    assert output(video, "_chunkworm_work").exists() == is_kept


def test_a_failure_spares_an_earlier_runs_checkpoint(video, monkeypatch):
    def fail(*_):
        raise ChunkwormError("too little memory")

    monkeypatch.setattr(analysis, "complete_params", fail)
    chunk = put_file(output(video, "_chunkworm_work") / "chunk")
    with pytest.raises(ChunkwormError, match="too little memory"):
        run(video, video.parent / "out", TRACKING)
    assert run(video, video.parent / "out", Params(), end="COMPRESS").status == "skipped"
    assert chunk.exists()
