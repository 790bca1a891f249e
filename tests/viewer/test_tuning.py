"""The Parameters tab in real Chromium."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from tests.support import read_arrays
from tests.viewer.browsing import click_at, expect, go_to, tab
from tests.viewer.client import viewing
from tests.viewer.runs import words_of
from tests.viewer.tuning import EXTENT, LEFT, RIGHT, VALUES, put_plate, worms
from tests.workflow.recordings import command, names_in, put_video


def button(page, name):
    return page.get_by_role("button", name=re.compile(rf"^{name}( \(\d+\))?$"))


def type_in(page, name, text):
    page.locator(f"#{name}").fill("")
    page.keyboard.type(text)


def drag(page, start, end):
    """Between two points of the fitted picture."""
    box = page.locator("#stage").bounding_box()
    corner, size, sides = np.array([box["x"], box["y"]]), np.array([box["width"], box["height"]]), np.array(EXTENT[2:])
    start, end = corner + size / 2 + (np.array([start, end]) - EXTENT[:2] - sides / 2) * (size / sides).min()
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()


def save(page, path):
    page.locator("#save").click()
    expect(page.locator("#save-state")).to_have_text("Saved")
    return json.loads(path.read_text())


def test_a_threshold_changes_the_preview_and_is_saved(browser, tmp_path):
    video, saved = put_video(tmp_path / "my plate.mp4"), tmp_path / "my plate_params.json"
    with viewing(video) as client, tab(browser, client) as page:
        expect(page.locator("#notice")).to_contain_text("2 good skeletons")
        expect(page.locator("#source")).to_have_value("estimate")
        page.locator("#thresh_C").fill("200")
        expect(page.locator("#notice")).to_contain_text("0 blobs, 0 good skeletons. The mask keeps 0.0%")
        page.locator("#thresh_C").fill("999")
        expect(page.locator("#notice")).to_contain_text("Contrast (thresh_C) is 999")
        expect(page.locator("#thresh_C")).to_have_attribute("aria-invalid", "true")
        page.get_by_role("slider", name="Contrast", exact=True).fill("12")
        expect(page.locator("#notice")).to_contain_text("2 good skeletons")
        page.get_by_label("Only one worm").check()
        expect(page.locator("#notice")).to_contain_text("1 good skeleton,")
        page.get_by_label("Only one worm").uncheck()
        saved.write_text("{}")
        page.locator("#save").dblclick()
        expect(page.locator("#saved-as")).to_contain_text("exists")
        assert saved.read_text() == "{}"
        button(page, "Replace").click()
        expect(page.locator("#saved-as")).to_contain_text(f"-p '{saved}'")
    values = json.loads(saved.read_text())
    assert values["thresh_C"] == 12 and values["worm_length"] == pytest.approx(60, rel=0.2)
    assert "analysis_type" not in values


def test_the_boxes_save_what_they_show(browser, tmp_path):
    background = {"is_full_bgnd_subtraction": True, "mask_bgnd_buff_size": 4, "mask_bgnd_frame_gap": 14}
    video = put_plate(tmp_path / "plate.mp4", **VALUES, **background, microns_per_pixel=7, filt_cut_by_edge=True)
    saved = tmp_path / "plate_params.json"
    with viewing(video) as client, tab(browser, client, allowed_errors=1) as page:  # the refused save
        expect(page.locator("#save-state")).to_have_text("Saved")
        page.locator("#thresh_C").fill("")
        expect(page.locator("#thresh_C")).to_have_attribute("placeholder", "15")
        expect(page.locator("#save-state")).to_have_text("Changed since saved")
        page.get_by_label("Find worms against the background").uncheck()
        type_in(page, "expected_fps", "12,5")
        expect(page.locator("#clock")).to_contain_text("0:04.8")
        values = save(page, saved)
        assert (values["microns_per_pixel"], values["expected_fps"], values["is_playback_rate"]) == (7, 12.5, True)
        assert not values.keys() & {"thresh_C", *background}

        type_in(page, "microns_per_pixel", "10,5 um")
        page.locator("#save").click()
        expect(page.locator("#saved-as")).to_contain_text("Size of a pixel (microns_per_pixel) is '10,5 um'")
        type_in(page, "microns_per_pixel", "10,5")
        page.locator("#expected_fps").fill("")
        expect(page.locator("#microns_per_pixel")).to_have_value("10.5")
        page.locator("#worm_length").fill("480")
        expect(page.get_by_role("slider", name="Window")).to_have_attribute("max", "1445")
        expect(page.get_by_role("slider", name="Smallest blob")).to_have_attribute("max", "23040")

        button(page, "All values").click()
        expect(page.locator("#value-filt_cut_by_edge")).to_be_checked()
        button(page, "Remove filt_cut_by_edge").click()
        page.locator("#add-value").select_option("feat_gap_to_interp_s")
        type_in(page, "value-feat_gap_to_interp_s", "0,5")
        values = save(page, saved)
        shown = page.locator("#values :is(input, select)").evaluate_all("all => all.map((box) => box.id.slice(6))")
        with page.expect_download() as downloaded:
            page.locator("#download").click()
        assert json.loads(downloaded.value.path().read_text()) == values
    changed = {"microns_per_pixel": 10.5, "worm_length": 480, "feat_gap_to_interp_s": 0.5}
    del values["chunkworm_format_version"]
    assert values == {name: value for name, value in VALUES.items() if name != "thresh_C"} | changed
    assert sorted(shown) == sorted(values)


def test_unsaved_values_outlast_other_tabs_and_sources_but_stay_with_their_recording(browser, tmp_path):
    video = put_plate(tmp_path / "a" / "plate.mp4", **VALUES, microns_per_pixel=7)
    put_plate(tmp_path / "b" / "plate.mp4", **VALUES)
    flags = ("--set", "thresh_C=14", "--from", "0.8", "--end", "TRAJ_CREATE", "--workers", "1")
    assert command("run", video, "-o", video.parent, "-p", video.with_name("plate_params.json"), *flags).status == 0
    with viewing(tmp_path) as client, tab(browser, client) as page:
        contrast, source = page.locator("#thresh_C"), page.locator("#source")
        page.goto(f"{client.address.url}&recording=0&view=Parameters&frame=3")
        expect(page.locator("#stage")).to_have_attribute("data-frame", "23")  # the run began at frame 20
        expect(page.locator("#scrubber")).to_have_attribute("max", "59")
        expect(source).to_have_value("saved")
        contrast.fill("21")
        page.get_by_role("link", name="Watch", exact=True).click()
        expect(page.locator("#stage")).to_have_attribute("data-frame", "3")
        page.get_by_role("link", name="Parameters").click()
        expect(contrast).to_have_value("21")
        for name, value in (("run", "14"), ("saved", "12"), ("changed", "21")):
            source.select_option(name)
            expect(contrast).to_have_value(value)
        source.select_option("estimate")
        expect(page.locator("#seen")).to_contain_text("dark worms")
        expect(page.locator("#microns_per_pixel")).to_have_value("7")
        page.goto(f"{client.address.url}&recording=1")
        expect(contrast).to_have_value("12")
        expect(page.locator("#save-state")).to_have_text("Saved")


def test_what_is_drawn_reaches_the_run_the_counts_and_the_marks(browser, tmp_path):
    video, saved = put_plate(tmp_path / "plate.mp4", **VALUES), tmp_path / "plate_params.json"
    with viewing(video) as client, tab(browser, client) as page:
        expect(page.locator("#notice")).to_contain_text("3 blobs")
        for frame, name in ((5, "From this frame"), (54, "To this frame")):
            go_to(page, frame)
            button(page, name).click()
        expect(page.locator("#stop_time")).to_have_value("2.2")
        expect(page.locator("#timeline")).to_have_attribute("data-range", "1")

        button(page, "Draw").click()
        button(page, "Keep: Rectangle").click()
        drag(page, (297, 155), (3, 5))
        page.locator("[data-shape='keep 0']").get_by_label("Name").fill("agar")
        button(page, "Ignore: Circle").click()
        drag(page, (150, 20), (150, 50))
        drag(page, (150, 20), (150, 80))  # by its handle, onto the larva
        expect(page.locator("#notice")).to_contain_text("2 blobs")
        button(page, "Count: Circle").click()
        drag(page, (50, 80), (50, 120))
        page.keyboard.type("<b>odour")
        button(page, "Count: Polygon").click()
        for corner in ((110, 10), (190, 10), (150, 150), (110, 10)):
            click_at(page, corner, EXTENT)
        button(page, "Mark: Point").click()
        click_at(page, (20, 20), EXTENT)
        page.keyboard.press("Delete")
        button(page, "Mark: Point").click()
        click_at(page, (100, 40), EXTENT)
        button(page, "Scale: Dish").click()
        for point in ((100, 80), (150, 30), (180, 120)):
            click_at(page, point, EXTENT)
        page.keyboard.type("3,5")
        assert float(page.locator("#drawn-scale").inner_text().split()[0]) == pytest.approx(35, rel=0.01)
        button(page, "Scale: Line").click()
        drag(page, (20, 20), (180, 140))
        page.keyboard.type("2,5")

        page.reload()
        expect(page.locator(".shape")).to_have_count(6)
        assert names_in(tmp_path) == ["plate.mp4", saved.name]
        assert save(page, saved)["microns_per_pixel"] == pytest.approx(12.5, rel=0.005)
        run = page.locator("#saved-as code").inner_text()
        assert page.evaluate("localStorage.length") == 0
        page.reload()
        names = page.locator(".shape").get_by_label("Name")
        expect(names).to_have_count(6)
        assert names.evaluate_all("all => all.map((box) => box.value)") == [
            "agar",
            "",
            "<b>odour",
            "region_2",
            "source",
            "",
        ]
        expect(page.locator("#known-size")).to_have_value("2.5")
        export, chemotaxis = map(words_of, page.locator("#shape-uses code").all_inner_texts())

        assert command(*words_of(run)[1:], "--workers", "1").status == 0
        (skeletons,) = tmp_path.rglob("*_skeletons.hdf5")
        assert command("export", skeletons, *export, "-o", tmp_path / "counts").status == 0
        marked = command(
            "chemotaxis", skeletons, *chemotaxis, "-o", tmp_path / "marked", "--no-plots", "--workers", "1"
        )
        assert marked.status == 0, marked.err

        page.locator("[data-shape='mark 0']").get_by_label("Delete").click()
        expect(page.locator("#save-state")).to_have_text("Changed since saved")
        save(page, saved)
        assert not (tmp_path / "plate_marks.json").exists()

    rows = read_arrays(skeletons)["trajectories_data"]
    assert sorted(set(rows["timestamp_raw"])) == list(range(5, 55)) and len(rows) == 2 * 50
    lengths = read_arrays(skeletons.with_name("plate_featuresN.hdf5"))["timeseries_data"]["length"]
    true_lengths = np.linalg.norm(np.diff(worms()[0][:, [LEFT, RIGHT]], axis=2), axis=3).sum(axis=2)
    assert np.nanmean(lengths) == pytest.approx(12.5 * true_lengths.mean(), rel=0.08)
    counts = pd.read_csv(tmp_path / "counts" / "plate_regions.csv", comment="#").set_index("region")
    assert counts["worms"].to_dict() == {"<b>odour": 1, "region_2": 0}
    points = pd.read_csv(tmp_path / "marked" / "points.csv")
    assert np.allclose(points["Dist"], np.hypot(points["X"] - 1.25, points["Y"] - 0.5), atol=0.02) and len(points)
