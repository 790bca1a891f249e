"""The same skeletons give Tierpsy's numbers."""

import json
import subprocess
import sys

import numpy as np
import pytest

from chunkworm.features.files.eigenworms import TIERPSY_FINGERPRINT, load_basis
from tests.features.tierpsy.running import make_features, read_all


@pytest.mark.parametrize("name", ["crawl_plate", "gaps_food", "short_tracks", "moving_stage"])
def test_features_equal_tierpsys(shared, tmp_path, name):
    folder = shared / "reference" / name
    params = json.loads((folder / "params.json").read_text())
    basis = str(shared / "samples/eigenworms/tierpsy.csv")
    source, theirs = folder / f"{name}_skeletons.hdf5", folder / f"{name}_featuresN.hdf5"
    ours = make_features(source, tmp_path / "ours.hdf5", partition_rows=900, eigenworms_file=basis, **params)
    command = [sys.executable, shared / "tools/compare_outputs.py", ours, theirs]
    assert json.loads(subprocess.run(command, capture_output=True, check=False).stdout)["faults"] == []

    ours, theirs = read_all(ours), read_all(theirs)
    assert ours["stats"].keys() == theirs["stats"].keys()
    for table in ("timeseries_data", "trajectories_data", "features_stats"):
        assert ours[table].dtype == theirs[table].dtype
    for event in ("motion_mode", "food_region", "turn"):
        np.testing.assert_array_equal(ours["timeseries_data"][event], theirs["timeseries_data"][event])


def test_every_sample_basis_is_read(shared):
    bases = {path.name: load_basis(str(path)) for path in (shared / "samples/eigenworms").iterdir()}
    assert bases["tierpsy.csv"].fingerprint == bases["pca_components.npy"].fingerprint == TIERPSY_FINGERPRINT
    assert bases["master_eigen_worms_N2.mat"].vectors.shape == (7, 48)
    np.testing.assert_allclose(bases["openworm.csv"].vectors, bases["master_eigen_worms_N2.mat"].vectors[:6])


def test_default_basis_is_ordered_and_signed_like_tierpsys(shared):
    likeness = load_basis().vectors @ load_basis(str(shared / "samples/eigenworms/tierpsy.csv")).vectors.T
    assert likeness.argmax(axis=1).tolist() == list(range(7))
    assert likeness.diagonal().min() > 0.7
