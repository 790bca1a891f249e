"""What a search takes, and where the files go. No recording is run."""

import numpy as np
import pytest
import tifffile

from chunkworm.core.errors import UsageError
from chunkworm.engine.progress import Reporter
from chunkworm.workflow.batch.collecting import BatchInputs, check_outputs_differ, collect_batch
from chunkworm.workflow.batch.search import Patterns
from tests.support import put_link
from tests.workflow.recordings import put_file, put_tierpsy_files


def tree(root, *names):
    for name in names:
        put_file(root / name)
    return root


def collect(*inputs, **selection):
    return collect_batch(BatchInputs(inputs=inputs, **selection), Reporter())


def taken(root, **selection):
    return [item.source.path.relative_to(root).as_posix() for item in collect(root, **selection).items]


def reasons(batch):
    return {result.source.name: (result.status, result.reason) for result in batch.settled}


def test_recordings_of_every_kind_are_found_and_nothing_else(tmp_path):
    recordings = ["a.mp4", "cam/metadata.yaml", "cam/000000.mp4", "deep/er/b.AVI", "frames/1.png", "frames/2.png"]
    others = ["notes.txt", "._a.mp4", ".trash/c.mp4", "a_subsample.avi", "z_skeletons.hdf5", "figure.png"]
    tree(tmp_path, *recordings, *others, "a_chunkworm_work/zarr.json", "b_chunkworm_work/part.mp4")
    (tmp_path / "stacks").mkdir()
    for name in ("stacks/s1.tif", "stacks/s2.tif"):
        tifffile.imwrite(tmp_path / name, np.zeros((5, 8, 8), np.uint8))
    tifffile.imwrite(tmp_path / "photo.tif", np.zeros((8, 8), np.uint8))
    assert taken(tmp_path) == ["a.mp4", "cam", "deep/er/b.AVI", "frames", "stacks/s1.tif", "stacks/s2.tif"]


def test_numbered_figures_do_not_hide_the_folders_beside_them(tmp_path):
    batch = collect(tree(tmp_path, "fig1.png", "fig2.png", "day/a.mp4"))
    assert [item.source.name for item in batch.items] == ["a"]
    assert "2 pictures" in reasons(batch)["fig1.png"][1]


def test_an_image_folder_stays_one_after_its_results_are_put_in_it(tmp_path):
    folder = tree(tmp_path / "frames", "1.png", "2.png", "frames.hdf5", "frames_subsample.avi")
    assert taken(folder, output=folder) == ["."]


def test_links_are_followed_once_and_loops_end(tmp_path):
    root = tree(tmp_path, "root/day/a.mp4", "far/b.mp4", "beside/c.mp4") / "root"
    links = {"day/loop": root, "up": tmp_path, "alias": root / "day", "far": tmp_path / "far", "self": root / "self"}
    for name, target in (links | {"day/z/a.mp4": root / "day/a.mp4"}).items():
        (root / name).parent.mkdir(exist_ok=True)
        put_link(root / name, target)
    assert taken(root) == ["day/a.mp4", "far/b.mp4"]
    assert "the same recording as" in reasons(collect(root))["a.mp4"][1]


@pytest.mark.parametrize(
    ("patterns", "expected"),
    [
        (Patterns(["*.avi"]), ["a [1].AVI", "day/test/b.avi"]),
        (Patterns(["a [1].AVI", "*.seq"]), ["a [1].AVI", "d.seq"]),
        (Patterns(["metadata.yaml"]), ["cam"]),
        (Patterns([], ["test/*", "c*"]), ["a [1].AVI"]),
        (Patterns(["day/*"], ["*.mp4"]), ["day/test/b.avi"]),
    ],
)
def test_patterns(tmp_path, patterns, expected):
    tree(tmp_path, "a [1].AVI", "cam/metadata.yaml", "d.seq", "day/c.mp4", "day/test/b.avi")
    assert taken(tmp_path, patterns=patterns) == expected


def test_what_is_left_out_or_leads_nowhere_has_a_reason(tmp_path):
    tree(tmp_path, "videos/a.avi", "videos/b.avi", "videos/c.mp4", "papers/x.pdf")
    inputs = (tmp_path / name for name in ("videos", "papers", "lost.avi"))
    found = reasons(collect(*inputs, patterns=Patterns(["*.avi"], ["b*"])))
    assert found.pop("b.avi") == ("skipped", "excluded by b*")
    assert found.pop("c.mp4") == ("skipped", "does not match *.avi")
    assert {name: status for name, (status, _) in found.items()} == {"papers": "failed", "lost.avi": "failed"}


@pytest.mark.parametrize(
    ("video", "given", "masked", "results"),
    [
        ("RawVideos/day/a.mp4", "RawVideos", "MaskedVideos/day", "Results/day"),
        ("RawVideos/day/a.mp4", ".", "MaskedVideos/day", "Results/day"),
        ("videos/day/a.mp4", "videos", "videos/MaskedVideos/day", "videos/Results/day"),
        ("videos/day/a.mp4", "videos/day/a.mp4", "videos/day/MaskedVideos", "videos/day/Results"),
    ],
)
def test_folders_are_mirrored(tmp_path, video, given, masked, results):
    [item] = collect(tree(tmp_path, video) / given).items
    assert (item.outputs.mask_folder, item.outputs.results_folder) == (tmp_path / masked, tmp_path / results)


def test_earlier_outputs_are_not_new_inputs(tmp_path):
    tree(tmp_path, "day/a.mp4", "day/b.mp4", "out/old.hdf5", "MaskedVideos/day/a.hdf5", "day/MaskedVideos/b.hdf5")
    put_tierpsy_files(tmp_path / "MaskedVideos/other_day", "a", [".hdf5"])
    chosen = taken(tmp_path, output=tmp_path / "out", patterns=Patterns([], ["b.mp4"]))
    assert chosen == ["MaskedVideos/other_day/a.hdf5", "day/a.mp4"]


def test_a_folder_of_results_gives_its_skeletons(tmp_path):
    assert taken(tree(tmp_path, "day/a_skeletons.hdf5", "day/a_featuresN.hdf5")) == ["day/a_skeletons.hdf5"]


@pytest.mark.parametrize(
    ("names", "has_output"),
    [
        (("day1/a.mp4", "day2/a.mp4"), True),
        (("day1/a.mp4", "day2/A.mp4"), True),
        (("day1/\u00e9.mp4", "day2/e\u0301.mp4"), True),
        (("a.mp4", "a_skeletons.mp4"), True),
        (("a.mp4", "a_featuresn.avi"), True),
        (("a.mp4", "a_skeletons.hdf5"), True),
        (("a.mp4", "out/a_subsample.avi"), True),
        (("a.mp4", "a.avi"), False),
    ],
)
def test_inputs_that_would_share_a_file_are_refused(tmp_path, names, has_output):
    paths = [put_file(tmp_path / name) for name in names]
    with pytest.raises(UsageError, match="would both use") as refusal:
        check_outputs_differ(collect(*paths, output=tmp_path / "out" if has_output else None).items)
    assert all(str(path) in str(refusal.value) for path in paths)


def test_a_recording_named_twice_is_taken_once(tmp_path):
    tree(tmp_path, "a.mp4")
    batch = collect(tmp_path, tmp_path / "a.mp4", put_file(tmp_path / "list.txt", b"a.mp4\na.mp4"))
    assert (len(batch.items), batch.settled) == (1, [])
