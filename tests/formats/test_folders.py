from pathlib import Path

import pytest

from chunkworm.formats import folders
from chunkworm.formats.folders import mask_root_for, results_root_for


@pytest.mark.parametrize(
    ("videos", "masked", "results"),
    [
        ("/a/RawVideos/day1", "/a/MaskedVideos/day1", "/a/Results/day1"),
        ("/a/Worm_Videos", "/a/MaskedVideos", "/a/Results"),
        ("/RawVideos/b/RawVideos/c", "/RawVideos/b/MaskedVideos/c", "/RawVideos/b/Results/c"),
        ("/a/OldRawVideos", "/a/OldRawVideos/MaskedVideos", "/a/OldRawVideos/Results"),
    ],
)
def test_tierpsys_folders(videos, masked, results):
    assert mask_root_for(Path(videos)) == Path(masked)
    assert results_root_for(Path(masked)) == Path(results)


@pytest.mark.parametrize("root", ["/a/RawVideos", "/a/videos", "/Results/a", "/Results/a/RawVideos/b"])
@pytest.mark.parametrize("below", ["", "day/1", "Results"])
def test_each_folder_of_a_run_leads_to_the_others(root, below):
    mask_root = mask_root_for(Path(root))
    videos, masked, results = (each / below for each in (Path(root), mask_root, results_root_for(mask_root)))
    assert masked in folders.mask_folders_of_video(videos) and masked in folders.mask_folders_of_results(results)
    for start, other in ((videos, masked), (masked, results)):
        assert results in folders.results_folders_of(start) and videos in folders.video_folders_of(other)


def test_masked_videos_under_another_results_folder_are_found():
    masked = Path("/Results/study/plates")
    assert masked in folders.mask_folders_of_results(results_root_for(masked))


def test_masked_videos_are_found_inside_a_results_folder_of_the_users_choice():
    assert mask_root_for(Path("/a/videos")) in folders.mask_folders_of_results(Path("/a/videos"))
