"""Against the results of track_analyzer itself."""

import numpy as np
import pandas as pd
import pytest

import chunkworm


@pytest.mark.parametrize("case", ["12point", "2odornew", "center-peak", "kunitomo", "kunitomo_custom", "single"])
def test_every_column_matches(shared, tmp_path, case):
    folder = shared / "chemotaxis/expected" / case
    files = chunkworm.run_chemotaxis(None, tmp_path, folder / "params.json", plots=False)
    assert (folder / "points.csv").exists()
    for path in folder.glob("*.csv"):
        expected, found = (pd.read_csv(each, dtype=str, keep_default_na=False) for each in (path, files[path.name]))
        names = [name for name in expected if not name.endswith("_original")]
        assert [name for name in found if name not in ("RunStartA", "RunEndA")] == names
        for name in names:
            if expected[name].isin(["R", "T", "P", "TRUE", "FALSE"]).all():
                assert found[name].tolist() == expected[name].tolist(), f"{path.name}: {name}"
            else:
                numbers = (table[name].replace("NA", "nan").astype(float) for table in (found, expected))
                np.testing.assert_allclose(*numbers, rtol=1e-8, atol=1e-9, err_msg=f"{path.name}: {name}")


def test_the_real_rows_of_the_guide(shared, tmp_path):
    path = shared / "chemotaxis/guide_example.tsv"
    expected = pd.read_csv(path, sep="\t")
    found = pd.read_csv(chunkworm.run_chemotaxis(path, tmp_path, plots=False)["points.csv"])
    rows = {"V": 20, "dL": 20, "AvTheta": 19, "dCdLat": 19}  # the track goes on past the example
    for names, tolerance in ((("V", "dL", "dCdT", "dCdLat"), 2e-5), (("Theta", "AvTheta", "Bearing"), 0.005)):
        for name in names:
            end = rows.get(name, 21)
            np.testing.assert_allclose(found[name][:end], expected[name][:end], rtol=0, atol=tolerance, err_msg=name)
