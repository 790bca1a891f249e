"""The same skeletons give Tierpsy's numbers."""

import json
import subprocess
import sys

import numpy as np
import pytest

from chunkworm.features.files.eigenworms import TIERPSY_OPENWORM_FINGERPRINT, load_basis
from tests.features.openworm.running import make_openworm
from tests.support import read_arrays


@pytest.mark.parametrize("name", ["crawl_plate", "gaps_food", "moving_stage", "turns", "manual"])
def test_features_equal_tierpsys(shared, tmp_path, name):
    folder, manual = shared / "reference" / name, name == "manual"
    params = json.loads((folder / "params.json").read_text())
    basis = str(shared / "samples/eigenworms/openworm.csv")
    source, theirs = (
        folder / f"{name}_skeletons.hdf5",
        folder / f"{name}_{'feat_manual' if manual else 'features'}.hdf5",
    )
    ours = make_openworm(source, tmp_path / "ours.hdf5", manual=manual, rows=2000, eigenworms_file=basis, **params)
    command = [sys.executable, shared / "tools/compare_outputs.py", ours, theirs]
    assert json.loads(subprocess.run(command, capture_output=True, check=False).stdout)["faults"] == []

    ours, theirs = read_arrays(ours), read_arrays(theirs)
    assert ours.keys() - theirs.keys() == {"eigenworms"}
    assert all(ours[path].dtype == theirs[path].dtype for path in theirs)
    series = ours["features_timeseries"]
    empty = {column for column in series.dtype.names if np.isnan(series[column]).all()}
    assert empty == ({"secondary_wavelength"} if name == "moving_stage" else set())  # that worm has one wave
    for column in ("timestamp", "skeleton_id", "motion_modes", "bend_count"):
        np.testing.assert_array_equal(series[column], theirs["features_timeseries"][column])


@pytest.mark.parametrize("name", ["openworm.csv", "master_eigen_worms_N2.mat"])
def test_tierpsys_basis_is_recognised(shared, name):
    basis = load_basis(str(shared / "samples/eigenworms" / name))
    assert basis._replace(vectors=basis.vectors[:6]).fingerprint == TIERPSY_OPENWORM_FINGERPRINT
