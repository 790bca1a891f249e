import pytest

from chunkworm import ChunkwormError, Params
from chunkworm.workflow.sources import Source, SourceKind, identify
from tests.workflow.recordings import put_file, put_tierpsy_files


@pytest.mark.parametrize(
    ("file", "given", "name", "body", "results"),
    [
        ("day/plate.v2.AVI", "day/plate.v2.AVI", "plate.v2", "day/plate.v2.AVI", "day/Results"),
        ("day/run.1/0.png", "day/run.1", "run.1", "day/run.1", "day/Results"),
        ("day/frames/frames.png", "day/frames/frames.png", "frames", "day/frames", "day/Results"),
        ("RawVideos/cam/metadata.yaml", "RawVideos/cam", "metadata", "RawVideos/cam", "Results/cam"),
        ("RawVideos/cam/metadata.yaml", "RawVideos/cam/metadata.yaml", "metadata", "RawVideos/cam", "Results/cam"),
        ("day/plate.zarr/zarr.json", "day/plate.zarr", "plate", "day/plate.zarr", "day/Results"),
        ("day/a_skeletons.hdf5", "day/a_skeletons.hdf5", "a", "day/a_skeletons.hdf5", "day"),
    ],
)
def test_names_and_places_follow_from_paths_alone(tmp_path, file, given, name, body, results):
    put_file(tmp_path / file)
    source = identify(tmp_path / given)
    assert (source.name, source.body) == (name, tmp_path / body)
    assert source.outputs(None).results_folder == tmp_path / results


def test_a_masked_file_is_known_by_its_content(tmp_path):
    source = identify(put_tierpsy_files(tmp_path / "MaskedVideos", "plate", [".hdf5"]))
    assert source.kind is SourceKind.MASKED
    assert source.stored_values == {
        "is_light_background": True,
        "is_full_bgnd_subtraction": False,
        "expected_fps": pytest.approx(25),
        "compression_buff": 25,
    }
    assert source.outputs(None).skeletons == tmp_path / "Results/plate_skeletons.hdf5"


def test_a_masked_file_fills_in_only_what_the_parameters_leave_open(tmp_path):
    source = Source(tmp_path, SourceKind.MASKED, "", tmp_path, {"is_light_background": False, "microns_per_pixel": 4})
    params = source.completed(Params(microns_per_pixel=-1))
    assert (params.is_light_background, params.microns_per_pixel, source.overridden_by(params)) == (False, 4, {})
    assert source.overridden_by(source.completed(Params(is_light_background=True))) == {"is_light_background": True}


@pytest.mark.parametrize(
    ("name", "message"), [("absent.mp4", "does not exist"), ("empty.mp4", "is empty"), ("x" * 300, "name")]
)
def test_unusable_paths_are_named(tmp_path, name, message):
    (tmp_path / "empty.mp4").touch()
    with pytest.raises(ChunkwormError, match=message):
        identify(tmp_path / name)


def test_a_folders_identity_follows_its_frames_and_not_its_results(tmp_path):
    source = identify(put_file(tmp_path / "001/1.png").parent)
    before = source.identity()
    for other in ("001.hdf5", "notes.txt", "2024/5.png"):
        put_file(source.body / other)
    assert source.identity() == before
    put_file(source.body / "2.png")
    assert source.identity() != before
