import cv2
import numpy as np
import pytest

from tests.support import good_skeletons
from tests.workflow.recordings import SUFFIXES, command, names_in, snapshot


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "not yet made"
    return folder, command("demo", "-o", folder)


def test_it_writes_every_file_and_finds_the_worms(demo):
    folder, outcome = demo
    assert outcome.status == 0
    assert names_in(folder) == sorted(f"rendered_plate{end}" for end in (*SUFFIXES, ".mp4", ".png"))
    rows, _ = good_skeletons(folder / "rendered_plate_skeletons.hdf5")
    assert len(np.unique(rows["worm_index_joined"])) == 6 and len(rows) > 0.98 * 6 * 375
    assert f"Open {folder / 'rendered_plate.png'}" in outcome.out and "Skeletonised" in outcome.out


def test_the_picture_shows_skeletons_on_the_plate(demo):
    picture = cv2.imread(str(demo[0] / "rendered_plate.png")).astype(int)
    blue, green, red = picture[:, : picture.shape[1] // 2].transpose(2, 0, 1)
    assert ((red > 200) & (green > 200) & (blue < 120)).sum() > 300


def test_a_second_time_it_only_draws_the_picture_again(demo):
    folder, _ = demo
    (folder / "rendered_plate.png").unlink()
    before = snapshot(folder)
    outcome = command("demo", "-o", folder)
    assert outcome.status == 0 and "finished already" in outcome.out and "--force" not in outcome.out
    assert [path.name for path, _ in snapshot(folder).items() - before.items()] == ["rendered_plate.png"]


def test_a_folder_that_cannot_be_made_is_explained(tmp_path):
    (tmp_path / "file").touch()
    outcome = command("demo", "-o", tmp_path / "file" / "demo")
    assert outcome.status == 1 and outcome.err.count("\n") == 1 and str(tmp_path / "file") in outcome.err
