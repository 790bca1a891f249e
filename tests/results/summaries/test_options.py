import pytest

from chunkworm.core.errors import UsageError
from chunkworm.results.summaries.options import SummaryOptions, parse_windows


@pytest.mark.parametrize(
    ("text", "windows"),
    [
        ("", [((0, None),)]),
        (" 5 : End ,", [((5, None),)]),
        ("0:10+20:end,3:4", [((0, 10), (20, None)), ((3, 4),)]),
        ("10:35:10", [((10, 20),), ((20, 30),), ((30, 35),)]),
    ],
)
def test_windows(text, windows):
    assert parse_windows(text) == windows


@pytest.mark.parametrize(
    "text", ["10", "5:5", "-1:4", "0.5:2", "end:9", "0:end:5", "0:9:10", "0:9:0", "0:9:3+10:11", "0:999999999999:1"]
)
def test_wrong_windows(text):
    with pytest.raises(UsageError, match="--time-windows"):
        SummaryOptions(time_windows=text)


@pytest.mark.parametrize(
    "options",
    [
        {"summary_type": "well"},
        {"n_folds": 0},
        {"frac_worms_to_keep": 80},
        {"filter_time_min": float("nan")},
        {"filter_length_max": 5, "filter_length_min": 9},
        {"keywords_include": "speed, area", "keywords_exclude": "area"},
    ],
)
def test_wrong_options_are_named(options):
    with pytest.raises(UsageError, match="--" + next(iter(options)).replace("_", "-")):
        SummaryOptions(**options)
