import shutil

import pytest


@pytest.fixture(scope="module")
def driver():
    from tests.viewer.browsing import PATIENCE_MS, expect, playwright

    expect.set_options(timeout=PATIENCE_MS)
    with playwright.sync_playwright() as driver:
        yield driver


@pytest.fixture(scope="module")
def browser(request):
    if (program := shutil.which("chromium")) is None:
        pytest.skip("needs chromium on the PATH")
    browser = request.getfixturevalue("driver").chromium.launch(executable_path=program)
    yield browser
    browser.close()
