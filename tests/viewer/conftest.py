import shutil

import pytest

from tests.viewer.plates import troubled_plate
from tests.workflow.recordings import command


@pytest.fixture(scope="session")
def troubled_results(tmp_path_factory):
    """The folder of `troubled_plate` after a run. Copy it before changing it."""
    path = troubled_plate(tmp_path_factory.mktemp("troubled"))
    assert command("run", path).status == 0
    return path.parent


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
