import re

import numpy as np
import pytest

from chunkworm.report.charts import histogram, round_ticks, stacked_shares
from chunkworm.report.markup import format_number


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (0.001234, "0.00123"), (2.5, "2.5"), (9.999, "10"), (20, "20"), (99.96, "100"), (12345.6, "12,346")],
)
def test_numbers_are_short(value, text):
    assert format_number(value) == text


def test_ticks_are_round_and_inside_the_range():
    assert round_ticks(0, 100, 5) == [0, 20, 40, 60, 80, 100]
    assert round_ticks(0.83, 1.27, 5) == pytest.approx([0.9, 1, 1.1, 1.2])


@pytest.mark.parametrize("values", [[0], [0, 0], [7], [1, 1, 1e9]])
def test_degenerate_values_still_give_a_chart(values):
    chart = histogram(np.array(values, float), "Speed")
    assert f"median {values[0]}<" in chart and "nan" not in chart


def test_stacked_bars_are_in_proportion_and_absent_where_nothing_was_seen():
    chart = stacked_shares(np.array([[3, 0, 5], [1, 0, 0]]), ["blue", "orange"], 3, "Time")
    blue, orange = (
        [float(low) - float(high) for low, high in re.findall(r" ([\d.]+)V([\d.]+)h", outlines)]
        for outlines in re.findall(r'd="([^"]*)" fill', chart)
    )
    assert np.array(blue + orange) / blue[-1] == pytest.approx([0.75, 1, 0.25])
