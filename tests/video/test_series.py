"""Files as cameras and microscopes name them."""

import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from chunkworm.video.series import find_series

STEMS = st.sampled_from(["img", "Img_", "plate 3 ", "2024.05.17_N2-", "été_t", ""])


def found(names):
    return [list(series.names) for series in find_series(sorted(names, key=hash))]


@given(STEMS, st.integers(0, 99_990), st.integers(3, 150), st.sampled_from(["", "03", "07"]))
def test_a_count_is_in_order_and_has_no_gaps(stem, first, count, padding):
    names = [f"{stem}{number:{padding}}.png" for number in range(first, first + count)]
    assert found(names) == [names] and find_series(names)[0].steps().tolist() == list(range(count))


@given(STEMS, st.sampled_from([0.04, 0.1, 0.125, 0.25, 1.5]), st.sampled_from(["g", "", ".3f"]), st.sampled_from(".,"))
def test_decimals_are_ordered_by_value(stem, step, form, mark):
    names = [f"{stem}{format(round(number * step, 3), form).replace('.', mark)}s.tif" for number in range(120)]
    assert found(names) == [names] and find_series(names)[0].steps().tolist() == list(range(120))


@given(STEMS, st.sets(st.integers(1, 58), max_size=12), st.sampled_from([1, 5, 40]))
def test_gaps_are_counted(stem, lost, step):
    steps = [number for number in range(60) if number not in lost]
    assert find_series(f"{stem}{1000 + step * number}.jpg" for number in steps)[0].steps().tolist() == steps


@given(
    st.sampled_from(["cam{s}_{n}", "a_{n:04}_ch{s:02}", "t{n:03}z{s}", "Camera {s} - {n}", "{s}-{n:03}", "w{s}_t{n}"]),
    st.integers(2, 4),
    st.integers(0, 995),
)
def test_cameras_and_channels_are_kept_apart(form, count, first):
    series = [[f"{form.format(s=s, n=n)}.tif" for n in range(first, first + 12)] for s in range(1, count + 1)]
    assert found([name for each in series for name in each]) == series
    assert len({each.label for each in find_series(name for each in series for name in each)}) == count


@given(st.sampled_from(["%H%M%S", "%Y%m%d%H%M%S", "%H-%M-%S", "%Y-%m-%d_%H.%M.%S"]), st.integers(2, 80_000))
def test_times_of_day_are_one_series_without_gaps(form, start):
    times = (datetime.datetime(2024, 3, 9) + datetime.timedelta(seconds=start + 2 * n) for n in range(100))
    names = [f"img_{time.strftime(form)}.png" for time in times]
    steps = find_series(names)[0].steps()
    assert found(names) == [names] and (steps is None or steps.tolist() == list(range(100)))


def test_a_dotted_count_is_no_decimal():
    names = [f"run1.{number}.png" for number in range(95, 106)]
    assert found(names) == [names]


@pytest.mark.parametrize(
    ("form", "are_parts"),
    [("rec_{:03}.avi", True), ("N2 part{}.mp4", True), ("plate{:02}.mp4", False), ("N{}.avi", False)],
)
def test_parts_are_told_from_plates(form, are_parts):
    assert find_series(map(form.format, (1, 2, 3)))[0].looks_like_parts == are_parts


@pytest.mark.parametrize("form", ["plate{}_{:03}.mp4", "worm{}_{:04}.png", "B{}_{:04}.png"])
def test_plates_and_wells_are_kept_apart(form):
    series = [[form.format(sample, number) for number in range(2)] for sample in range(1, 7)]
    assert found([name for each in series for name in each]) == series


@pytest.mark.parametrize(("form", "counts"), [("a_12-00-{:02}-{}.png", (40, 3, 1)), ("a_{}_{:03}.png", (4, 1000, 50))])
def test_the_frames_of_each_second_are_one_series(form, counts):
    names = [form.format(second, part) for second in range(counts[0]) for part in range(0, *counts[1:])]
    assert found(names) == [names]


def test_a_missing_part_is_found_beside_the_times_in_names():
    names = ["rec_120000_001.avi", "rec_120500_002.avi", "rec_121500_004.avi"]
    assert [find_series(each)[0].before_gap() for each in (names, names[:2])] == [names[1], ""]
