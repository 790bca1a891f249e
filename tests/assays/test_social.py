import numpy as np
import pytest

from tests.assays.plates import opened, sliding
from tests.features.analytic import add_wells


def test_distances_contacts_and_clumps(tmp_path):
    passer = sliding((10, 0.5), start=(250, 206))  # alongside the first from 2.8 to 7.2 s, with the reach of 0.1
    results = opened(tmp_path, [sliding((10, 0), start=(500, 200)), passer, sliding((10, 0), start=(500, 350))])
    first = results.social().query("frame == 124")
    assert first["nearest_distance"].tolist() == pytest.approx([60, 60, 1440])
    assert first[["nearest_worm", "neighbours", "group_size"]].to_numpy().tolist() == [[2, 2, 2], [1, 2, 2], [2, 2, 1]]
    (contact,) = results.social("contacts").itertuples()
    assert (contact.worm_index, contact.partner) == (1, 2)
    assert (contact.start_s, contact.duration_s) == pytest.approx((2.84, 4.32), abs=0.1)
    (summary,) = results.social("summary").itertuples()
    assert (summary.worms, summary.share_in_clumps, summary.contact_rate) == pytest.approx((3, 0.288, 4), abs=0.01)
    assert results.social("summary", clump_worms=3)["share_in_clumps"][0] == 0


def test_a_clump_that_was_not_parted_counts_by_its_area_and_has_no_distance(tmp_path):
    results = opened(tmp_path, [sliding((2, 0)), sliding((2, 0), start=(900, 200))], unseen=[(2, slice(None), 3)])
    with pytest.warns(UserWarning, match="75% of its worms in clumps"):
        frames, summary = results.social(), results.social("summary")
    assert frames["nearest_distance"][:2].tolist() == pytest.approx([6000, np.nan], nan_ok=True)
    assert (summary["worms"][0], summary["share_in_clumps"][0]) == (4, 0.75)


def test_a_worm_in_the_next_well_is_no_neighbour(tmp_path):
    results = opened(tmp_path, [sliding((1, 0), start=(x, 200)) for x in (200, 1000, 1110)])
    add_wells(results.path, ["A1", "A2"])
    assert results.social()["nearest_distance"][:3].tolist() == pytest.approx([8000, 8000, np.nan], nan_ok=True)
