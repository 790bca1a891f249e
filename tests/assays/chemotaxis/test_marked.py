import json

import numpy as np
import pandas as pd
import pytest

import chunkworm
from tests.features.analytic import gliding, write_skeletons

SPOTS = [{"name": "odour", "circle": [3000, 200, 50]}, {"name": "Control", "rectangle": [0, 0, 100, 400]}]


def points(folder, **params):
    """Of a worm that crawls along +X from 6 to 10 mm, at Y = 2 mm."""
    plate = write_skeletons(folder / "a_skeletons.hdf5", [gliding(401, start=(650, 200))])
    (folder / "spots.json").write_text(json.dumps({"regions": SPOTS}))
    return pd.read_csv(chunkworm.run_chemotaxis(plate, folder / "out", params, plots=False, workers=1)["points.csv"])[
        1:
    ]


def test_sources_are_where_they_are_marked(tmp_path):
    found = points(tmp_path, plate_format="marked", mark_points=[[8.1, 62], [-50, 2]])
    is_left = found["X"] + 50 < np.hypot(found["X"] - 8.1, 60)
    assert found["Dist"].tolist() == pytest.approx(np.where(is_left, found["X"] + 50, np.hypot(found["X"] - 8.1, 60)))
    assert found["Bearing"][is_left].abs().tolist() == pytest.approx([180] * is_left.sum())


def test_a_regions_file_gives_the_sources_that_are_named(tmp_path):
    params = {"plate_format": "marked", "mark_regions": str(tmp_path / "spots.json")}
    with pytest.raises(chunkworm.ChunkwormError, match=r"odour, Control\. Say which"):
        points(tmp_path, **params)
    found = points(tmp_path, **params, mark_names="Odour")
    assert (found["X"] + found["Dist"]).tolist() == pytest.approx([30] * 16) and found["Bearing"].abs().max() < 1e-6


@pytest.mark.parametrize(("apart", "is_warned"), [(60, True), (26, False)])
def test_marks_that_disagree_with_a_fixed_format_are_reported(tmp_path, caplog, apart, is_warned):
    points(tmp_path, plate_format="2spot", gradient="geometrical", mark_points=[[5, 0], [5, apart]])
    assert ("60 mm apart" in caplog.text and "marked" in caplog.text) == is_warned
