"""Using the page in a real browser."""

import contextlib

import numpy as np
import pytest

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
PATIENCE_MS = 120_000  # kernels may have to be compiled


@contextlib.contextmanager
def tab(browser, client, allowed_errors=0):
    """A page that must end without errors in its console, and without having asked anyone but the viewer."""
    with contextlib.closing(browser.new_context(viewport={"width": 1100, "height": 760})) as context:
        context.set_default_timeout(PATIENCE_MS)
        page, errors, asked = context.new_page(), [], []
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda request: asked.append(request.url))
        page.goto(client.address.url)
        yield page
        assert len(errors) == allowed_errors, errors
        assert all(f"//127.0.0.1:{client.address.port}/" in url for url in asked)


def row(page, track):
    return page.locator(f"[data-track='{track}']")


def press(page, key, outcome):
    page.keyboard.press(key)
    expect(page.locator("#toast")).to_contain_text(outcome)


def go_to(page, frame):
    page.locator("#scrubber").fill(str(frame))
    expect(page.locator("#stage")).to_have_attribute("data-frame", str(frame))


def click_at(page, point, extent):
    """Click a point of the fitted picture."""
    box = page.locator("#stage").bounding_box()
    size, (left, top, *sides) = np.array([box["width"], box["height"]]), extent
    x, y = size / 2 + (np.array(point) - [left, top] - np.array(sides) / 2) * (size / sides).min()
    page.locator("#stage").click(position={"x": x, "y": y})
