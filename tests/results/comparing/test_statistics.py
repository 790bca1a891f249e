"""The tests between groups, on tables of known numbers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.comparing import simulated_experiment
from chunkworm import compare
from chunkworm.core.errors import UsageError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def compared(table, **options):
    return compare(table, **{"by": "strain", "control": "N2"} | options)


def test_without_blocks_it_is_students_test():
    table = simulated_experiment(1, 5, effect=1).drop(columns="day")
    tests = compared(table).tests.set_index("feature")
    for name, test in tests.iterrows():
        mutant, control = (table[name][table["strain"] == each].dropna() for each in ("mutant", "N2"))
        expected = stats.ttest_ind(mutant, control)
        assert (test["n_group"], test["n_control"]) == (len(mutant), len(control))
        assert test["p"] == pytest.approx(expected.pvalue, rel=1e-4)
        assert (test["effect_low"], test["effect_high"]) == pytest.approx(expected.confidence_interval(), abs=1e-4)
    np.testing.assert_allclose(tests["q"], stats.false_discovery_control(tests["p"]))


def test_with_blocks_it_is_the_linear_model():
    table = simulated_experiment(2, 20, effect=1)
    for name, test in compared(table, block="day").tests.set_index("feature").iterrows():
        known = table.dropna(subset=name)
        terms = np.column_stack([known["strain"] == "mutant", pd.get_dummies(known["day"])]).astype(float)
        (effect, *_), (squares,), *_ = np.linalg.lstsq(terms, known[name])
        freedom = len(known) - terms.shape[1]
        error = np.sqrt(squares / freedom * np.linalg.inv(terms.T @ terms)[0, 0])
        assert test["effect"] == pytest.approx(effect, abs=1e-4)
        assert test["p"] == pytest.approx(2 * stats.t.sf(abs(effect) / error, freedom), rel=1e-3)


@pytest.mark.parametrize("block", ["day", None])
def test_a_group_with_a_day_of_its_own_is_named_as_confounded(block):
    table = simulated_experiment(3, 4)
    found = compared(table.assign(day=(table["strain"] == "N2").astype(int)), block=block)
    assert "strain is confounded with day" in found.cautions[0]
    assert set(found.tests["note"]) == {"confounded with day"} and found.tests["p"].isna().all() == bool(block)


def test_two_plates_give_an_effect_and_no_p():
    found = compared(pd.DataFrame({"strain": ["N2", "N2", "a", "a"], "speed": [1.0, 3, 6, 8], "same": 1.0}))
    (test,) = found.tests.itertuples()
    assert (test.feature, test.effect) == ("speed", 5) and np.isnan(test.p) and "too few" in test.note


def test_a_plates_wells_are_one_replicate_unless_they_hold_several_groups():
    wells = pd.DataFrame([(f"p{n}", well) for n in range(6) for well in "AB"], columns=["file", "well"])
    wells["speed"] = np.random.default_rng(0).normal(size=12)
    assert compared(wells.assign(strain=["N2"] * 6 + ["a"] * 6)).tests["n_group"].tolist() == [3]
    assert compared(wells.assign(strain=["N2", "a"] * 6)).tests["n_group"].tolist() == [6]


@pytest.mark.parametrize(
    ("options", "said"),
    [({"control": "N3"}, "N2, mutant"), ({"by": "genotype"}, "no such column"), ({"block": "strain"}, "both strain")],
)
def test_a_mistake_in_the_design_is_explained(options, said):
    with pytest.raises(UsageError, match=said):
        compared(simulated_experiment(0, 2), **options)


def test_names_stay_text_and_courses_are_drawn(tmp_path):
    name, table = "=1+1<script>$x^$", simulated_experiment(4, 3)
    table = table.assign(strain=table["strain"].replace("mutant", name), dose_uM=np.arange(len(table)) % 3 * 10)
    compared(table, block="day", output_dir=tmp_path)
    assert set(pd.read_csv(tmp_path / "tests.csv")["group"]) == {f"'{name}"}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "1+1&lt;script&gt;" in page and "1+1<script>" not in page and (tmp_path / "figures/dose.svg").is_file()
    assert "additive terms for strain and day" in (tmp_path / "methods.txt").read_text(encoding="utf-8")
