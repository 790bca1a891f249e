import pytest

from chunkworm.core.errors import UsageError
from chunkworm.viewer.catalogue import Companions, find_recordings
from tests.workflow.recordings import put_file

LAYOUTS = {
    "together": ("", "", ""),
    "Tierpsy's folders": ("RawVideos/day", "MaskedVideos/day", "Results/day"),
    "appended": ("", "MaskedVideos", "Results"),
    "appended to a tree": ("day", "MaskedVideos/day", "Results/day"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_file_finds_the_others_and_a_folder_lists_them_once(tmp_path, layout):
    raw, masks, results = (tmp_path / each for each in LAYOUTS[layout])
    video, masked = put_file(raw / "né 1.AVI"), put_file(masks / "né 1.hdf5")
    ends = ("_skeletons.hdf5", "_featuresN.hdf5", "_intensities.hdf5", "_feat_manual.hdf5", "_report.html")
    others = [put_file(masks / "né 1_subsample.avi"), *(put_file(results / f"né 1{end}") for end in ends)]
    for path in (video, masked, *others, tmp_path, results):
        assert [each.with_video() for each in find_recordings(path)] == [Companions("né 1", video, masked, results)]


def test_a_folder_has_recordings_at_every_stage(tmp_path):
    for name in ("a.mp4", "a.avi", "b.hdf5", "deep/c_featuresN.hdf5", "notes.txt"):
        put_file(tmp_path / name)
    found = [(each.name, bool(each.video), bool(each.masked), bool(each.results)) for each in find_recordings(tmp_path)]
    assert found == [*[("a", True, False, False)] * 2, ("b", False, True, False), ("c", False, False, True)]


def test_a_path_with_nothing_to_show_is_explained(tmp_path):
    with pytest.raises(UsageError, match="does not exist"):
        find_recordings(tmp_path / "plate.mp4")
    with pytest.raises(UsageError, match=r"notes\.sh"):
        find_recordings(put_file(tmp_path / "notes.sh"))
    with pytest.raises(UsageError, match=r"without plate_skeletons\.hdf5"):
        find_recordings(put_file(tmp_path / "plate_intensities.hdf5"))
