import base64
import dataclasses
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import cv2
import h5py
import numpy as np
import pytest
from numpy.lib.recfunctions import drop_fields

import chunkworm
from chunkworm import Params
from chunkworm.engine.cluster import open_runner
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner
from chunkworm.formats.versions import FORMAT_VERSION, FORMAT_VERSION_ATTRIBUTE
from chunkworm.report import pictures, sample
from chunkworm.report.markup import YELLOW, read_stamp
from chunkworm.report.stages import ReportSubject, report_warnings, write_report
from chunkworm.simulate import Plate, write_plate
from tests.engine.clusters.loopback import loopback_client

PLATE = Plate(frame_shape=(200, 280), frame_count=50, worm_count=2, worm_length=80, length_spread=0, debris_count=6)
STEADY = dataclasses.replace(PLATE, reverses=False, pauses=False)
HOSTILE = "<script>alert(1)<\\script>\"'><img src=x onerror=alert(2)> &amp; --> é"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)

    def after(self, text, count=1):
        index = self.texts.index(text) + 1
        return self.texts[index : index + count]

    def all(self, tag):
        return [attributes for name, attributes in self.tags if name == tag]


def analyse(folder, plate, **values):
    """The arguments of `write_report` for a run on this plate."""
    write_plate(folder / "plate.mp4", plate)
    params = Params(**values)
    return {
        "counts": chunkworm.run(folder / "plate.mp4", folder, params, end="INT_SKE_ORIENT", workers=1).counts,
        "skeletons_file": folder / "plate_skeletons.hdf5",
        "masked_file": folder / "plate.hdf5",
        "params": params,
        "estimate_lines": [],
        "stamp": {},
    }


def report(folder, arguments, name="plate", **changes):
    subject = arguments | changes
    params, stamp, runner = subject.pop("params"), subject.pop("stamp"), subject.pop("runner", Runner())
    write_report(folder / f"{name}_report.html", ReportSubject(**subject), params, stamp, runner)
    return Page(folder / f"{name}_report.html")


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    return analyse(tmp_path_factory.mktemp("report"), STEADY, microns_per_pixel=10, thresh_C=14)


def test_the_figures_are_the_run_s_and_the_worms_own(healthy, tmp_path):
    page, counts = report(tmp_path, healthy), healthy["counts"]
    assert page.after("Frames", 2) == ["50", "2 s"]
    assert page.after("Tracks", 2) == ["2", "worms per frame: 2"]
    assert page.after("Skeletonised", 2) == [
        f"{counts.good_skeletons:.1f}%",
        f"{counts.good_skeletons} of 100 worm-frames",
    ]
    (length, length_unit), (speed, speed_unit) = page.after("Median length", 2), page.after("Median speed", 2)
    assert (float(length), length_unit) == (pytest.approx(800, rel=0.07), "µm")
    assert (float(speed), speed_unit) == (pytest.approx(800 * STEADY.speed, rel=0.25), "µm/s")
    assert page.after("Mask objects", 3) == [str(counts.dropped["mask_too_small"]), "Too small", "mask_min_area = 50"]
    assert page.after("thresh_C", 2) == ["14 grey levels", "15"] and "thresh_block_size" not in page.texts
    assert "The counts show no problem" in page.texts and "rest on a sample" not in page.text


def test_heads_are_drawn_where_they_are_on_an_image_of_that_frame(healthy, tmp_path):
    page = report(tmp_path, healthy)
    with h5py.File(healthy["skeletons_file"]) as file:
        rows = file["trajectories_data"][:]
        skeletons = file["skeleton"][:][(rows["frame_number"] == 0) & (rows["is_good_skel"] > 0)]
    drawn = [path["d"] for path in page.all("path") if path.get("stroke") == YELLOW][1]  # the first is the legend's
    heads = np.array(re.findall(r"M([\d.]+) ([\d.]+)", drawn), float)
    np.testing.assert_allclose(sorted(heads.tolist()), sorted(skeletons[:, 0].tolist()), atol=0.06)
    data = base64.b64decode(page.all("image")[0]["href"].removeprefix("data:image/jpeg;base64,"))
    image = cv2.resize(cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_GRAYSCALE), (280, 200))
    x, y = skeletons[:, 10:40].round().astype(int).T
    assert image[y, x].max() < np.median(image) / 2
    assert "Frame 0 at 0 s, unmasked" in page.texts


def test_users_text_stays_text_and_nothing_is_fetched(healthy, tmp_path):
    params = healthy["params"].model_copy(update={"eigenworms_file": HOSTILE})
    stamp = {"source": f"{HOSTILE}\udcff\n"}
    name = "&amp; &lt;b&gt; ' é" if sys.platform == "win32" else HOSTILE  # Windows allows no more in a name
    page = report(tmp_path, healthy, name, params=params, estimate_lines=[f"{HOSTILE}\udcff\u202e"], stamp=stamp)
    assert sum(each in (name, HOSTILE) for each in page.texts) == 2 and f"{HOSTILE}\\udcff\\u202e" in page.texts
    assert not {"script", "img", "link", "a", "iframe"} & {tag for tag, _ in page.tags}
    assert not [name for _, attributes in page.tags for name in attributes if name.startswith("on") or name == "src"]
    assert all(image["href"].startswith("data:image/jpeg") for image in page.all("image"))
    assert any(meta.get("content", "").startswith("default-src 'none'") for meta in page.all("meta"))
    assert read_stamp(tmp_path / f"{name}_report.html")["source"] == stamp["source"]


def test_equal_inputs_give_equal_bytes_wherever_they_lie(healthy, tmp_path):
    (other := tmp_path / "other").mkdir()
    copies = {name: other / healthy[name].name for name in ("skeletons_file", "masked_file")}
    for name, copy in copies.items():
        shutil.copy(healthy[name], copy)
    report(tmp_path, healthy), report(other, healthy | copies)
    assert (tmp_path / "plate_report.html").read_bytes() == (other / "plate_report.html").read_bytes()
    assert read_stamp(other / "plate_report.html")[FORMAT_VERSION_ATTRIBUTE] == FORMAT_VERSION


@pytest.mark.parametrize("content", [None, b"", b"<!DOCTYPE html><p>My notes", bytes(range(256))])
def test_other_files_have_no_stamp(tmp_path, content):
    if content is not None:
        (tmp_path / "a.html").write_bytes(content)
    assert read_stamp(tmp_path / "a.html") == {}


@pytest.mark.parametrize(
    ("changes", "advice"), [({"worm_count": 0, "debris_count": 0}, "lower thresh_C"), ({"frame_count": 1}, "too short")]
)
def test_a_run_without_tracks_shows_its_frames_and_the_diagnosis(tmp_path, changes, advice):
    page = report(tmp_path, analyse(tmp_path, dataclasses.replace(PLATE, **changes)))
    assert advice in page.after("Check this run")[0]
    assert page.all("image") and "Speed" not in page.texts


def test_without_skeletons_scale_or_rate_centroids_are_measured_in_pixels_and_frames(tmp_path):
    page = report(tmp_path, analyse(tmp_path, STEADY, w_head_angle_thresh=170, is_extract_timestamp=False))
    speed, unit = page.after("Median speed", 2)
    assert (float(speed), unit) == (pytest.approx(80 * STEADY.speed / 25, rel=0.35), "pixels/frame")
    assert {"Centroid speed in the image (pixels/frame)", "Time (frames)", "Blob area (pixels²)"} <= set(page.texts)
    assert page.after("Rejected, and why") == ["The outline has fewer than two tips"]


def test_a_sample_is_called_one(healthy, tmp_path, monkeypatch):
    monkeypatch.setattr(sample, "_STRETCHES", 3)
    monkeypatch.setattr(sample, "_STRETCH_ROWS", 16)
    page = report(tmp_path, healthy)
    assert "rest on a sample: 48 of 100 rows" in page.text
    assert float(page.after("Median speed")[0]) == pytest.approx(800 * STEADY.speed, rel=0.25)


def test_a_crowd_is_shown_in_enlarged_parts(healthy, tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "_CROWD", 1)
    page = report(tmp_path, healthy)
    boxes = {svg["aria-label"]: svg["viewbox"] for svg in page.all("svg")}
    assert (boxes["Frame 0"], boxes["Part of frame 49"]) == ("0 0 280 200", "0 0 40 40")


def test_a_masked_video_may_lack_unmasked_frames_or_be_gone(healthy, tmp_path):
    with h5py.File(healthy["masked_file"]) as source, h5py.File(tmp_path / "bare.hdf5", "w") as bare:
        bare["mask"] = source["mask"][:]
    page = report(tmp_path, healthy, masked_file=tmp_path / "bare.hdf5")
    assert page.all("image") and "unmasked" not in page.text
    page = report(tmp_path, healthy, masked_file=tmp_path / "gone.hdf5")
    assert not page.all("image") and "Speed" in page.texts


def test_tierpsy_s_masked_file(shared, tmp_path):
    masked = shared / "reference/stage_worm/stage_worm.hdf5"
    params = Params(analysis_type="TIERPSY_SINGLE")
    counts = chunkworm.run(masked, tmp_path, params, end="SKE_FILT", workers=1).counts
    files = {"skeletons_file": tmp_path / "stage_worm_skeletons.hdf5", "masked_file": masked}
    page = report(tmp_path, files, counts=counts, params=params, estimate_lines=[], stamp={})
    assert ", unmasked" in page.text and "Good skeletons" in page.texts


def test_it_imports_no_plotting_or_table_library():
    code = "import sys, chunkworm.report.stages; print(sorted({'matplotlib', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def with_changed_rows(arguments, folder, change):
    path = shutil.copy(arguments["skeletons_file"], folder / "changed.hdf5")
    with h5py.File(path, "r+") as file:
        rows, attributes = change(file["trajectories_data"][:]), dict(file["trajectories_data"].attrs)
        del file["trajectories_data"]
        file.create_dataset("trajectories_data", data=rows, chunks=True).attrs.update(attributes)
    return path


def test_good_skeletons_are_counted_by_source_and_fitted_ones_are_shown(healthy, tmp_path):
    def mark(rows):
        good = np.flatnonzero(rows["is_good_skel"])
        rows["skeleton_source"][good] = [2] * 7 + [3] * 2 + [1] * (len(good) - 9)
        return rows

    page = report(tmp_path, healthy, skeletons_file=with_changed_rows(healthy, tmp_path, mark))
    table = page.texts[page.texts.index("Where the good skeletons come from") :]
    assert table[4:16:3] == [
        "Traced from the outline, or by the detector",
        "Fitted in a coil",
        "Fitted touching a worm",
        "Fitted with a spoilt outline",
    ]
    assert table[5:16:3] == [str(healthy["counts"].good_skeletons - 9), "7", "2", "0"]
    assert page.after("Fitted skeletons", 10)[::2] == ["Fitted in a coil"] * 3 + ["Fitted touching a worm"] * 2


def test_an_older_file_has_no_sources(healthy, tmp_path):
    older = with_changed_rows(healthy, tmp_path, lambda rows: drop_fields(rows, ["skeleton_source", "fit_error"]))
    page = report(tmp_path, healthy, skeletons_file=older)
    assert "Good skeletons" in page.texts and "Traced from the outline, or by the detector" not in page.texts


def test_wells_are_drawn_with_their_names(healthy, tmp_path):
    columns = [
        *((side, "i8") for side in ("x_min", "x_max", "y_min", "y_max")),
        ("well_name", "S3"),
        ("is_good_well", "i8"),
    ]
    path = shutil.copy(healthy["skeletons_file"], tmp_path / "wells.hdf5")
    with h5py.File(path, "r+") as file:
        file["fov_wells"] = np.array([(0, 139, 5, 199, b"A1", 1), (140, 279, 5, 199, b"<b>", 0)], columns)
    page = report(tmp_path, healthy, skeletons_file=path)
    assert {"A1", "<b> (bad)", "well"} <= set(page.texts)
    assert "M140 5H279V199H140z" in [each["d"] for each in page.all("path")]


def test_the_report_of_a_video_that_was_cut_off_says_so_and_names_its_source_and_polarity(tmp_path):
    video = tmp_path / "plate.avi"
    write_plate(video, STEADY)
    video.write_bytes(video.read_bytes()[: video.stat().st_size * 2 // 3])
    for end in ("COMPRESS", None):  # the warning is of an earlier run than the report
        result = chunkworm.run(video, tmp_path, Params(), end=end, workers=1)
    page, (warning,) = Page(tmp_path / "plate_report.html"), report_warnings(tmp_path / "plate_report.html")
    assert f"cut off or damaged at frame {result.counts.frames};" in warning
    assert page.after("Check this run") == [warning]
    assert str(video) in page.texts and "dark worms on a light background" in page.text


def test_a_cluster_draws_the_same_page(tmp_path):
    arguments = analyse(tmp_path, dataclasses.replace(PLATE, frame_count=30))
    report(tmp_path, arguments)
    expected = (tmp_path / "plate_report.html").read_bytes()
    with loopback_client(workers=1) as client, open_runner(None, client, Reporter()) as runner:
        report(tmp_path, arguments, runner=runner)
    assert b"data:image" in expected and (tmp_path / "plate_report.html").read_bytes() == expected
