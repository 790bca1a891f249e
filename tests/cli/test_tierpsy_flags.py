"""Scripts that were written for `tierpsy_process`."""

import json

import pytest

from tests.workflow.recordings import SUFFIXES, command, names_in, put_file, put_tierpsy_files, put_video, snapshot


def test_a_whole_script(tmp_path):
    for name in ("day/a.mp4", "day/calibration.mp4", "day/b.avi"):
        put_video(tmp_path / "videos" / name)
    params = put_file(tmp_path / "rig.json", json.dumps({"microns_per_pixel": 10}).encode())
    outcome = command(
        *("run", "--video_dir_root", tmp_path / "videos", f"--mask_dir_root={tmp_path / 'masks'}"),
        *("--results_dir_root", tmp_path / "tracks", "--tmp_dir_root", tmp_path / "tmp", "--json_file", params),
        *("--pattern_include", "*.mp4", "--pattern_exclude", "cal*", "--max_num_process", 2, "--refresh_time", 10),
        *("--analysis_checkpoints", "COMPRESS", "TRAJ_CREATE", "SKE_FILT", "FEAT_INIT", "--videos_list", ""),
        *("--force_start_point", "COMPRESS", "--end_point", "SKE_FILT", "--is_copy_video", "--copy_unfinished"),
    )
    assert outcome.status == 0
    assert names_in(tmp_path / "masks") == ["day/a.hdf5", "day/a_subsample.avi"]
    assert names_in(tmp_path / "tracks") == ["day/a_chunkworm.log", "day/a_report.html", "day/a_skeletons.hdf5"]
    idle = [line.split()[0] for line in outcome.err.splitlines() if "has no effect" in line]
    assert idle == ["--tmp_dir_root", "--is_copy_video", "--copy_unfinished"]


def test_the_mask_root_alone_is_searched_for_masked_files(tmp_path):
    put_tierpsy_files(tmp_path / "MaskedVideos/day", "a", SUFFIXES[:2])
    put_video(tmp_path / "MaskedVideos/day/b.mp4")
    outcome = command("run", "--mask_dir_root", tmp_path / "MaskedVideos", "--end_point", "SKE_CREATE")
    assert outcome.status == 0 and "does not match *.hdf5" in outcome.out
    assert names_in(tmp_path / "Results") == ["day/a_chunkworm.log", "day/a_report.html", "day/a_skeletons.hdf5"]


def test_a_list_replaces_the_search_and_the_root_is_still_mirrored(tmp_path):
    listed, _ = (put_video(tmp_path / f"videos/day/{name}.mp4") for name in "ab")
    videos_list = put_file(tmp_path / "videos.csv", f'"{listed}"\r\n'.encode("utf-16"))
    flags = ("--video_dir_root", tmp_path / "videos", "--videos_list", videos_list, "--end_point", "COMPRESS")
    assert command("run", *flags).status == 0
    assert names_in(tmp_path / "videos/MaskedVideos") == ["day/a.hdf5", "day/a_subsample.avi"]


def test_work_carries_on_where_tierpsy_stopped(tmp_path):
    results = [suffix for suffix in SUFFIXES[2:] if suffix.endswith(".hdf5")]
    for name, count in {"masked": 0, "tracked": 2, "finished": 3}.items():
        put_video(tmp_path / f"RawVideos/{name}.mp4")
        put_tierpsy_files(tmp_path / "MaskedVideos", name, SUFFIXES[:2])
        if count:
            put_tierpsy_files(tmp_path / "Results", name, results[:count])
    before = snapshot(tmp_path)
    outcome = command("run", "--video_dir_root", tmp_path / "RawVideos")
    after = snapshot(tmp_path)
    assert outcome.status == 0 and "finished by Tierpsy" in outcome.out and "all videos are taken" in outcome.err
    assert before.items() <= after.items()
    written = {path.name for path in after.keys() - before.keys() if path.suffix == ".hdf5"}
    assert written == {"tracked_featuresN.hdf5", *(f"masked{suffix}" for suffix in results)}
    assert "0 done, 3 skipped" in command("run", "--video_dir_root", tmp_path / "RawVideos").out


def test_summaries_run_nothing(tmp_path):
    put_video(tmp_path / "a.mp4"), put_video(tmp_path / "b.mp4")
    put_tierpsy_files(tmp_path / "MaskedVideos", "a", SUFFIXES[:1])
    before = snapshot(tmp_path)
    flags = ("run", "--video_dir_root", tmp_path, "--force_start_point", "TRAJ_CREATE")
    assert command(*flags, "--only_summary").out.endswith("1 blocked, 1 partly done.\n")
    unmet = command(*flags, "--unmet_requirements").out
    assert "needs" in unmet and "b.mp4" in unmet and "a.mp4" not in unmet
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--is_debug",), "No INPUT"),
        (("a.mp4", "--max_num_process", "many"), "--max_num_process"),
        (("a.mp4", "--analysis_checkpoints"), "at least one"),
        (("a.mp4", "--analysis_checkpoints", "COMPRES"), "should list steps"),
        (("a.mp4", "--end", "COMPRESS", "--end_point", "SKE_FILT"), "one setting"),
        (("a.mp4", "-o", "out", "--results_dir_root", "out"), "both say where"),
        (("a.mp4", "--json_file", "_AEX_RIG.json"), "comes with Tierpsy"),
        (("--videos_list", "absent.txt"), "absent.txt"),
    ],
)
def test_wrong_flags_get_one_line(flags, message):
    outcome = command("run", *flags)
    assert outcome.status == 2 and message in outcome.err and outcome.err.count("\n") == 1
