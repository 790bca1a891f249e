"""The format's own test files."""

import json

import numpy as np
import pytest

from chunkworm.formats.wcon import read_tracks
from tests.results.wcon.files.documents import abridged, validator


@pytest.fixture(scope="module")
def samples(shared):
    return shared / "samples/wcon"


def test_every_file_is_read_with_all_its_worms_and_times(shared, samples):
    accepted = 0
    for path in sorted(samples.rglob("*.wcon")):
        document = json.loads(path.read_bytes())
        accepted += validator(shared).is_valid(abridged(document))
        expected = {}
        for record in document["data"]:
            expected.setdefault(record["id"], set()).update(record["t"])
        assert {each.name: len(each.times) for each in read_tracks(path)} == {k: len(v) for k, v in expected.items()}
    assert accepted > 100


@pytest.mark.parametrize("name", ["minimal", "intermediate", "minimax", "maximal"])
def test_a_zip_reads_like_its_files(samples, name):
    plain = read_tracks(samples / "tests" / f"{'maximal_0' if name == 'maximal' else name}.wcon")
    for zipped, track in zip(read_tracks(samples / f"tests/{name}zipped.wcon.zip"), plain, strict=True):
        np.testing.assert_equal(vars(zipped), vars(track))


@pytest.mark.parametrize(
    ("folder", "time", "place"),
    [("length", 0, (304_800, -304_800)), ("time", 2 * 86_400, (0, 0)), ("si", 3, (0, 0))],
)
def test_one_quantity_in_different_units_agrees(samples, folder, time, place):
    tracks = [track for path in (samples / "tests/units" / folder).iterdir() for track in read_tracks(path)]
    assert len(tracks) >= 15
    for track in tracks:
        np.testing.assert_allclose([*track.times, *track.centroids[0]], [time, *place], rtol=1e-12)


def test_origins_change_nothing(samples):
    plain, with_centroids = (list(read_tracks(samples / f"tests/offset_{n}.wcon")) for n in ("none", "no_centroid_yes"))
    for name, expected in (("only", plain), ("and_centroid", with_centroids)):
        for track, other in zip(read_tracks(samples / f"tests/offset_{name}.wcon"), expected, strict=True):
            np.testing.assert_allclose(track.skeletons, other.skeletons)
            np.testing.assert_allclose(track.centroids, other.centroids)
    np.testing.assert_allclose(with_centroids[0].skeletons, [[[6500, 8300], [7000, 8000], [7500, 7600]]])
    np.testing.assert_allclose(with_centroids[0].centroids, [[7000, 8000]])
