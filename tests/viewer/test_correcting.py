"""Reviewing and correcting in real Chromium."""

import contextlib
import errno
import os
import re
import shutil

import pytest

from chunkworm.workflow.edits import editor
from tests.support import read_arrays
from tests.viewer.browsing import expect, go_to, press, row, tab
from tests.viewer.client import viewing
from tests.workflow.edits.test_applying import save_as_tierpsy
from tests.workflow.recordings import snapshot

HOLD_FIRST_ANSWERS = """(names) => {
  const send = fetch;
  window.release = {};
  window.fetch = async (url, options) => {
    const [answer, name] = [await send(url, options), names.find((each) => url.includes(`/${each}?`))];
    if (!name || release[name]) return answer;
    document.body.dataset[name] = "held";
    await new Promise((go) => (release[name] = go));
    return answer;
  };
}"""


@pytest.fixture
def folder(troubled_results, tmp_path):
    return shutil.copytree(troubled_results, tmp_path / "copy")


@contextlib.contextmanager
def opened(browser, folder, **options):
    with viewing(folder) as client, tab(browser, client, **options) as page:
        expect(page.locator("#queue-count")).to_have_text("Review 3")
        yield page, client


def shows(page, track, frame):
    expect(page.locator("#chosen")).to_have_text(f"Track {track}")
    expect(page.locator("#stage")).to_have_attribute("data-frame", str(frame))


def test_the_queue_is_worked_through_by_keyboard(browser, folder):
    with opened(browser, folder) as (page, _):
        expect(page.locator("#timeline")).to_have_attribute("data-places", "3")
        page.keyboard.press("n")
        shows(page, 3, 80)
        expect(page.locator("#advice")).to_contain_text("Head and tail change places")
        press(page, "Shift+F", "Flipped track 3 from frame 80")
        expect(page.locator("#timeline")).to_have_attribute("data-flips", "1")
        expect(page.locator("#caution")).to_contain_text("from before the flip")
        page.keyboard.press("t")
        shows(page, 1, 59)
        expect(page.locator("#offer")).to_contain_text("Join 2")
        press(page, "Shift+J", "Joined track 2 to track 1")
        expect(page.locator("#queue-count")).to_have_text("Review 1")
        expect(page).to_have_url(re.compile("place=1%3A59"))  # it follows with a delay
        page.reload()
        expect(page.locator(".place-row input:checked")).to_have_count(2)
        page.keyboard.press("n")
        shows(page, 5, 35)
        press(page, "t", "Every place has been reviewed")
        page.locator("#write").click()
        expect(page.locator("#toast")).to_have_text("The result files are up to date")
    features = read_arrays(folder / "a_featuresN.hdf5")
    assert set(features["trajectories_data"]["worm_index_manual"]) == {1, 3, 5}
    assert features["timeseries_data"]["speed"][features["timeseries_data"]["worm_index"] == 3][100] > 200


@pytest.mark.parametrize("order", [["queue", "tick"], ["tick", "queue"]])
def test_a_tick_while_the_queue_is_being_fetched_holds_and_goes_on(browser, folder, order):
    with opened(browser, folder) as (page, _):
        page.evaluate(HOLD_FIRST_ANSWERS, order)
        page.keyboard.press("n")
        press(page, "Shift+F", "Flipped track 3 from frame 80")
        expect(page.locator("body")).to_have_attribute("data-queue", "held")
        page.keyboard.press("t")
        expect(page.locator("body")).to_have_attribute("data-tick", "held")
        for name in order:
            page.evaluate("(name) => release[name]()", name)
            page.wait_for_timeout(200)  # for the page to act on it
        shows(page, 1, 59)
        expect(page.locator("#queue-count")).to_have_text("Review 2")


def test_the_timeline_and_the_list_lead_to_places_and_show_stimuli_and_states(browser, folder):
    (folder / "a_stimuli.csv").write_text("start_s,duration_s\n1,0.5\n3,0.5\n")
    with opened(browser, folder) as (page, _):
        timeline = page.locator("#timeline")
        timeline.click(position={"x": timeline.bounding_box()["width"] * 35 / 119, "y": 8})
        shows(page, 5, 35)
        page.locator("#feature").select_option("Skeleton/fit_error")
        expect(page.locator("#reading")).to_have_text("0.04")
        page.locator("#cause").select_option(label="Track ends")
        expect(page.locator(".place-row")).to_have_count(1)
        page.get_by_role("option", name="Track ends #1").click()
        shows(page, 1, 59)
        page.locator(".place-row input").click()
        expect(page.locator("#queue-count")).to_have_text("Review 0")
        page.get_by_label("Stimuli").check()
        expect(timeline).to_have_attribute("data-stimuli", "2")
        page.route("**/states?*", lambda route: route.fulfill(json=bouts))  # these tracks are too short to have any
        bouts = {"spans": [{"first": 0, "last": 59, "kind": "roaming"}], "cautions": []}
        page.get_by_label("States").check()
        expect(timeline).to_have_attribute("data-states", "1")
        timeline.hover(position={"x": 20, "y": 21})
        expect(timeline).to_have_attribute("title", "roaming: frames 0 to 59")


def test_rejected_tracks_are_hidden_until_they_are_asked_for_or_labelled(browser, folder):
    with opened(browser, folder) as (page, _):
        expect(page.locator("#track-count")).to_have_text("4 tracks")
        expect(page.locator("#stage")).to_have_attribute("data-worms", "3")
        expect(row(page, 4)).to_have_count(0)
        page.get_by_label("Show 1 rejected track").check()
        expect(page.locator("#stage")).to_have_attribute("data-worms", "4")
        row(page, 4).click()
        expect(page.locator("#status")).to_have_text("Rejected")
        press(page, "w", "Marked track 4 worm")
        expect(row(page, 4)).to_contain_text("100%")
        expect(page.locator("#status")).to_have_text("Good")
        expect(page.locator("#track-count")).to_have_text("5 tracks")


def test_a_join_by_keyboard_keeps_the_only_label(browser, folder):
    with opened(browser, folder) as (page, client):
        page.keyboard.press("ArrowDown")
        press(page, "w", "Marked track 1 worm")
        page.keyboard.press("ArrowDown")
        page.locator("#frame").focus()
        page.keyboard.press("Enter")  # with the number unchanged
        page.keyboard.press("j")
        page.keyboard.press("ArrowDown")
        shows(page, 1, 59)
        press(page, "Enter", "Joined track 1 to track 2")
        expect(row(page, 2)).to_contain_text("worm")
        page.locator("#frame").fill("90")
        page.keyboard.press("Enter")
        shows(page, 2, 90)
        press(page, "s", "at frame 90")
        assert client.get("state")["tracks"]["label"][-2:] == [1, 1]


def test_a_label_that_tierpsy_saves_meanwhile_is_shown_and_kept(browser, folder):
    features = folder / "a_featuresN.hdf5"
    with opened(browser, folder) as (page, client):
        row(page, 1).click()
        press(page, "w", "Marked track 1 worm")
        client.post("write")
        save_as_tierpsy(shutil.copy(features, folder / "saving"), 5, worm_label=3)
        (folder / "saving").replace(features)  # HDF5 lets no process write a file that it has open for reading
        expect(row(page, 5)).to_contain_text("bad")
        press(page, "c", "Marked track 1 cluster")
        client.post("write")
    rows = read_arrays(features)["trajectories_data"]
    assert set(rows[["worm_index_joined", "worm_label"]].tolist()) == {(1, 2), (2, 0), (3, 0), (5, 3)}


def test_a_flip_is_made_once_though_its_answer_is_lost_or_its_button_is_clicked_twice(browser, folder):
    def lose_answer(route):
        route.fetch()
        route.abort()

    with opened(browser, folder, allowed_errors=4) as (page, client):
        row(page, 1).click()
        page.locator("#flip").dblclick()
        expect(row(page, 1)).to_contain_text("⇄")
        row(page, 2).click()
        page.route("**/edit?*", lose_answer, times=1)
        press(page, "f", "Flipped track 2")
        unchanged = client.get("status")
        page.route("**/status?*", lambda route: route.fulfill(json=unchanged))
        row(page, 3).click()
        page.route("**/edit?*", lose_answer, times=3)
        press(page, "f", "may or may not be saved")
        press(page, "f", "Flipped track 3")
        assert client.get("state")["flipped"] == [[1, 0, 59], [2, 62, 119], [3, 0, 119]]


def test_plots_end_with_the_track_and_nothing_is_cut_off_or_covered_on_a_small_screen(browser, folder):
    with opened(browser, folder) as (page, _):
        page.set_viewport_size({"width": 1024, "height": 640})
        page.evaluate("document.getElementById('window').add(new Option('2 s', 2, true, true))")
        row(page, 5).click()
        go_to(page, 110)
        expect(page.locator("#chart")).to_have_attribute("data-frames", "70 119")
        page.keyboard.press("n")
        press(page, "f", "Flipped track 3")
        expect(page.locator("#caution")).to_be_visible()
        assert page.evaluate(CUT_OFF) == []
        stage, legend = (page.locator(name).bounding_box() for name in ("#stage", "#legend"))
        assert stage["height"] > 200 and legend["y"] >= stage["y"] + stage["height"]


CUT_OFF = """() => [...document.querySelectorAll("button, select, input, label")].filter((control) => {
  const [own, card] = [control, control.closest(".card, header")].map((each) => each?.getBoundingClientRect());
  const isOutside = own.right > Math.min(card?.right, innerWidth) || own.bottom > Math.min(card?.bottom, innerHeight);
  return own.width && (isOutside || control.scrollWidth > control.clientWidth + 1);
}).map((control) => control.id || control.textContent)"""


def refusing(code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    return refuse


def test_a_read_only_folder_is_watched_and_reviewed_but_not_edited(browser, folder, monkeypatch):
    monkeypatch.setattr(editor, "check_writable", refusing(errno.EROFS))  # permissions do not bind root
    monkeypatch.setattr(editor, "holding", refusing(errno.EROFS))
    before = snapshot(folder)
    with opened(browser, folder) as (page, _):
        expect(page.locator("#saved")).to_have_text("Read-only folder")
        page.keyboard.press("n")
        shows(page, 3, 80)
        expect(page.locator("#flip")).to_be_disabled()
        press(page, "t", "The tick cannot be saved")
        press(page, "f", "Copy the results to a folder that you can write to")
    assert snapshot(folder) == before


def test_on_a_full_disk_nothing_is_called_saved_and_nothing_is_lost(browser, folder, monkeypatch):
    with opened(browser, folder, allowed_errors=1) as (page, client):
        page.keyboard.press("n")
        press(page, "w", "Marked track 3 worm")
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", refusing(errno.ENOSPC))
            press(page, "t", "The tick cannot be saved")
            press(page, "f", "The edit cannot be saved")
            page.locator("#write").click()
            expect(page.locator("#toast")).to_contain_text("They are kept")
        expect(page.locator("#queue-count")).to_have_text("Review 3")
        press(page, "f", "Flipped track 3")
        assert client.post("write")["state"]["editCount"] == 2
