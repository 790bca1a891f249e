"""The small recording that the tests of clusters and of resuming all analyse."""

import functools

import chunkworm
from chunkworm.simulate import Plate, write_plate
from tests.support import assert_same_arrays, read_arrays

CHUNK_FRAMES = 25
OUTPUTS = (
    "plate.hdf5",
    "plate_subsample.avi",
    "plate_intensities.hdf5",
    "plate_skeletons.hdf5",
    "plate_featuresN.hdf5",
)
_read_once = functools.cache(read_arrays)


def undisturbed(tmp_path_factory):
    """The video, and the folder with its results from a quiet run on one thread."""
    return _run_once(tmp_path_factory.getbasetemp() / "undisturbed")


@functools.cache
def _run_once(folder):
    folder.mkdir()
    (folder / "params.json").write_text("{}")
    plate = Plate(frame_shape=(160, 200), frame_count=150, worm_count=2, worm_length=60, may_meet=True, seed=4)
    write_plate(folder / "plate.mp4", plate)
    result = chunkworm.run(folder / "plate.mp4", folder / "results", chunkworm.Params(), workers=1)
    assert result.counts.good_skeletons > 250 and result.counts.fitted_skeletons > 10
    return folder / "plate.mp4", folder / "results"


def run_arguments(video, folder):
    params = video.with_name("params.json")
    return ["run", str(video), "-o", str(folder), "-p", str(params), "--chunk-frames", str(CHUNK_FRAMES)]


def assert_whole_or_absent(folder, reference):
    for name in OUTPUTS:
        if not (folder / name).exists():
            continue
        if name.endswith(".avi"):
            assert (folder / name).read_bytes() == (reference / name).read_bytes()
        else:
            assert_same_arrays(folder / name, reference / name, _read_once(reference / name))


def assert_finished(folder, reference):
    """All outputs are there and right, and no work store, lock or partial file is."""
    assert {path.name for path in folder.iterdir() if path.suffix not in (".log", ".html")} == {*OUTPUTS}
    assert_whole_or_absent(folder, reference)
