"""The page in real Chromium, used as a biologist would use it."""

import re

import cv2
import numpy as np
import pandas as pd
import pytest

import chunkworm
from chunkworm.simulate import Plate, write_plate
from tests.features.analytic import add_wells, gliding, write_skeletons
from tests.support import read_arrays
from tests.viewer.browsing import click_at, expect, go_to, press, row, tab
from tests.viewer.client import viewing
from tests.workflow.recordings import command, put_file


def test_correcting_the_demo_reaches_summaries_and_manual_features(browser, tmp_path):
    assert command("demo", "-o", tmp_path).status == 0
    skeletons = tmp_path / "rendered_plate_skeletons.hdf5"
    before = read_arrays(skeletons)
    rows = before["trajectories_data"]
    with viewing(tmp_path) as client, tab(browser, client) as page:
        expect(page.locator("#track-count")).to_have_text("6 tracks")
        go_to(page, 200)
        middle = before["skeleton"][(rows["worm_index_joined"] == 1) & (rows["frame_number"] == 200)][0, 24]
        click_at(page, middle, client.get("description")["extent"])
        expect(page.locator("#chosen")).to_have_text("Track 1")
        page.locator("#feature").select_option("Tierpsy/length")
        expect(page.locator("#chart")).to_have_attribute("data-plotted", "1 length")
        expect(page.locator("#reading")).to_have_text(re.compile(r"[89]\d\d(\.\d)? µm"))
        with page.expect_download() as saved:
            page.get_by_text("Feature CSV").click()
        assert len(pd.read_csv(saved.value.path())) == 375
        with page.expect_download() as saved:
            page.get_by_text("Save plot").click()
        assert cv2.imread(str(saved.value.path())).std() > 20

        press(page, "w", "Marked track 1 worm")
        press(page, "s", "Split track 1 into 7 and 8 at frame 200")
        press(page, "b", "Marked track 8 bad")
        page.keyboard.press("ArrowUp")
        page.keyboard.press("j")
        row(page, 6).click()
        expect(page.locator("#toast")).to_contain_text("both in frame 0")
        row(page, 6).click()
        page.keyboard.press("]")
        expect(page.locator("#frame")).to_have_value("374")
        go_to(page, 250)
        press(page, "s", "into 9 and 10 at frame 250")
        row(page, 7).click()
        page.keyboard.press("j")
        row(page, 10).click()
        expect(page.locator("#toast")).to_have_text("Joined track 10 to track 7")
        row(page, 2).click()
        press(page, "w", "Marked track 2 worm")
        press(page, "f", "Flipped track 2")
        page.keyboard.press("ArrowDown")
        press(page, "c", "Marked track 3 cluster")

        page.reload()
        expect(row(page, 3)).to_contain_text("cluster")
        press(page, "Control+z", "Undone: Marked track 3 cluster")
        expect(page.locator("#saved")).to_have_text("7 edits saved")
        page.get_by_role("button", name="Frames").click()
        expect(page.get_by_role("option").filter(has_text="%").first).to_have_attribute("data-track", "8")
        page.locator("#write").click()
        expect(page.locator("#toast")).to_have_text("The result files are up to date")

    is_second = rows["worm_index_joined"] == 2
    flipped = read_arrays(skeletons)["skeleton"][is_second]
    assert np.array_equal(flipped, before["skeleton"][is_second, ::-1], equal_nan=True)
    options = ("--is-manual-index", "--summary-type", "trajectory", "--keywords-include", "speed_50th")
    summary = pd.read_csv(command("summarize", tmp_path, *options).out.splitlines()[0], comment="#")
    assert summary["worm_index"].tolist() == [2, 7] and summary["n_skeletons"][1] == pytest.approx(325, abs=10)
    assert summary["speed_50th"][0] < -100 and summary["speed_50th"][1] > 100
    assert command("run", skeletons, "--set", "analysis_type=OPENWORM_MANUAL").status == 0
    manual = read_arrays(tmp_path / "rendered_plate_feat_manual.hdf5")["features_timeseries"]
    speeds = pd.DataFrame(manual).groupby("worm_index")["midbody_speed"].median()
    assert speeds.index.tolist() == [2, 7] and speeds[2] < -100 and speeds[7] > 100


def test_two_tabs_keep_each_others_edits(browser, tmp_path):
    add_wells(write_skeletons(tmp_path / "a_skeletons.hdf5", [gliding(30)]), ["A1"])
    with viewing(tmp_path) as client, tab(browser, client) as one, tab(browser, client) as other:
        other.route("**/status?*", lambda route: route.fulfill(json=unchanged))  # it has not heard yet
        unchanged = client.get("status")
        for page in (one, other):
            row(page, 1).click()
        press(one, "w", "Marked track 1 worm")
        press(other, "b", "changed in another tab")
        expect(row(other, 1)).to_contain_text("worm")
        other.locator("#stage").click()
        press(other, "x", "Marked well A1 bad")
        expect(one.locator("#saved")).to_have_text("2 edits saved")
        assert client.get("state")["wells"] == {"A1": 0}


def test_it_plays_what_tierpsy_wrote(browser, shared):
    with viewing(shared / "reference/stage_worm") as client, tab(browser, client) as page:
        row(page, 1).click()
        expect(page.locator("#chart")).to_have_attribute("data-plotted", "1 skeleton_length")
        go_to(page, 735)
        page.keyboard.press("Space")
        expect(page.locator("#stage")).to_have_attribute("data-frame", "748")
        expect(page.locator("#play")).to_have_text("Play")
        expect(page.locator("#status")).to_have_text("Good")
        page.get_by_text("Unmasked", exact=True).click()
        expect(page.locator("#notice")).to_contain_text("every 200 frames")


def test_a_folder_with_no_tracks_a_damaged_file_and_markup_in_a_name(browser, tmp_path):
    name = "<img src=x onerror=alert(1)> & co"
    write_plate(tmp_path / f"{name}.mp4", Plate(frame_shape=(96, 96), frame_count=10, worm_count=0, debris_count=0))
    chunkworm.run(tmp_path / f"{name}.mp4", tmp_path, chunkworm.Params(), workers=1)
    put_file(tmp_path / "broken_skeletons.hdf5")
    with viewing(tmp_path) as client:
        with tab(browser, client) as page:
            page.get_by_text(name).click()
            expect(page.locator("#title")).to_have_text(name)
            expect(page.locator("#no-tracks")).to_contain_text("No worm was tracked")
            go_to(page, 9)
            page.keyboard.press("ArrowDown")
            press(page, "w", "Choose a track first")
            page.keyboard.press("?")
            expect(page.locator("#keys")).to_be_visible()
        with tab(browser, client, allowed_errors=1) as page:  # the browser logs the refused request
            page.get_by_role("link", name="broken").click()
            expect(page.locator(".message")).to_contain_text("cannot be read as HDF5")
