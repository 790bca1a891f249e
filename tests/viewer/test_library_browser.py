"""The list of recordings and the Run button in real Chromium."""

import re

from chunkworm.formats.provenance import recorded_params
from tests.viewer.browsing import expect, tab
from tests.viewer.client import viewing
from tests.viewer.runs import ENDLESS, put_analysed, put_log, stand_in
from tests.workflow.recordings import SUFFIXES, names_in, put_file, put_video


def test_the_list_shows_states_and_reports_and_follows_the_folder(browser, tmp_path):
    for day in ("day10", "day2"):
        put_analysed(tmp_path / day)
    put_log(tmp_path / "day2" / "b_chunkworm.log", tmp_path / "b.mp4", "<b>No room</b> is left.")
    with (tmp_path / "day2" / "a_chunkworm.log").open("a") as log:
        log.write("2026-01-01T10:00 Warning: The video is cut off.\n")
    report = tmp_path / "day2" / "a_report.html"
    report.write_text(
        report.read_text("utf-8").replace("<title>", "<script>document.title = 'ran'</script><title>"), "utf-8"
    )
    report.write_text(
        re.sub('<meta http-equiv="Content-Security-Policy"[^>]*>', "", report.read_text("utf-8")), "utf-8"
    )
    with viewing(tmp_path) as client, tab(browser, client) as page:
        rows, names = page.locator(".recordings li"), page.locator(".recordings .name")
        expect(names).to_have_text(["day2/a", "b", "day10/a"])
        expect(rows.nth(0)).to_contain_text(re.compile("2 tracks.*1 warning.*Done.*The video is cut off."))
        expect(rows.nth(1)).to_contain_text(re.compile("Failed.*<b>No room</b> is left."))
        with page.context.expect_page() as opened:
            page.get_by_label("Report of day2/a").click()
        expect(opened.value).to_have_title("a · chunkworm report")
        assert opened.value.locator("section").first.evaluate("node => getComputedStyle(node).marginTop") != "0px"
        opened.value.close()

        page.get_by_role("button", name="Failed 1").click()
        expect(names).to_have_text(["b"])
        page.get_by_role("button", name="Failed 1").click()
        put_file(tmp_path / "day3" / "new.mp4")
        expect(names).to_have_text(["day2/a", "b", "new", "day10/a"])
        page.get_by_label("Filter").fill("cut OFF")
        expect(page.locator("#library h2")).to_have_text("1 of 4 recordings")
        names.click()
        expect(page).to_have_title("day2/a · chunkworm")
        expect(page.locator("#report")).to_have_text("Report: 1 warning")


def test_a_run_from_the_page_reaches_a_tab_that_is_open(browser, tmp_path):
    name = "-o $(touch x); a & b"
    put_video(tmp_path / "day" / f"{name}.mp4")
    with viewing(tmp_path) as client, tab(browser, client) as page:
        watching = page.context.new_page()
        watching.goto(f"{client.address.url}&recording=0&view=Watch&frame=7")
        expect(watching.locator("#notice")).to_contain_text("--results_dir_root")
        page.locator("#thresh_C").fill("13")
        page.locator("#run").click()
        expect(watching.locator("#run-banner")).to_contain_text("Analysing")
        expect(page.locator("#run-controls .run-state")).to_have_text("Finished")
        expect(watching.locator("#stage")).to_have_attribute("data-worms", "2")
        expect(watching.locator("#frame")).to_have_value("7")
        expect(page.locator("#report")).to_be_visible()
        expect(page.locator("#thresh_C")).to_have_value("13")
        assert "Masking" not in "".join(client.get("news")["run"]["lines"])  # they were taken for progress
    folders = ["MaskedVideos"] * 2 + ["Results"] * 4
    expected = sorted(f"{folder}/day/{name}{suffix}" for folder, suffix in zip(folders, SUFFIXES, strict=True))
    assert [each for each in names_in(tmp_path) if not each.endswith((".mp4", ".log"))] == expected
    assert recorded_params(tmp_path / "Results" / "day" / f"{name}_skeletons.hdf5")["thresh_C"] == 13


def test_confirming_reloading_stopping_and_failing(browser, tmp_path, monkeypatch):
    stand_in(monkeypatch, ENDLESS)
    with viewing(put_analysed(tmp_path)) as client, tab(browser, client) as page:
        client.edit("label", track=1, label=1)
        page.get_by_role("link", name="Parameters").click()
        page.locator("#thresh_C").fill("13")
        page.locator("#run").click()
        expect(page.get_by_role("dialog")).to_contain_text("your 1 manual edit")
        page.keyboard.press("Enter")  # which cancels
        expect(page.locator("#run")).to_be_enabled()
        assert client.get("news")["run"] is None
        page.locator("#run").click()
        page.get_by_role("button", name="Replace the results").click()
        expect(page.locator("#run-controls")).to_contain_text("Masking: 1,500/6,000 frames")
        page.reload()
        expect(page.locator("#run-controls progress")).to_have_js_property("value", 0.25)
        page.get_by_role("link", name="Watch", exact=True).click()
        page.locator("#run-banner").get_by_role("button", name="Stop").click()
        expect(page.locator("#toast")).to_contain_text("loaded again")
        expect(page.locator("#run-banner")).to_contain_text("Stopped")

        stand_in(monkeypatch, "raise SystemExit('Error: There is no room left.')")
        client.post("run", values={}, accepted=client.post("run", values={})["losses"])
        expect(page.locator("#run-banner")).to_contain_text(re.compile("Failed.*There is no room left."))
        page.get_by_role("button", name="Dismiss").click()
        expect(page.locator("#run-banner")).to_be_hidden()
