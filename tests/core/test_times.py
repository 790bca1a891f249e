import math

import pytest

from chunkworm.core.times import parse_time
from chunkworm.formats.text import parse_seconds


@pytest.mark.parametrize("parse", [parse_time, parse_seconds])
@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("-1", -1), (" 1:30 ", 90), ("75:00", 4500), ("1:02:03.5", 3723.5), ("0:01,5", 1.5)],
)
def test_flags_and_tables_read_a_time_alike(parse, text, seconds):
    assert parse(text) == seconds


@pytest.mark.parametrize("parse", [parse_time, parse_seconds])
@pytest.mark.parametrize("text", ["", "1:", "1:75", "1:60:00", "1:2:3:4", "-0:30", "1:-5", "1.5:30", "inf", "1 min"])
def test_what_is_no_time_gives_nan(parse, text):
    assert math.isnan(parse(text))


def test_a_cell_may_have_a_unit_and_its_tables_decimal_mark():
    assert (parse_seconds("2.5 s"), parse_seconds("1,200", "."), parse_seconds("1,200", ",")) == (2.5, 1200, 1.2)
