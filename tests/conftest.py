import gc
from pathlib import Path

import numba
import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from chunkworm.engine import execution, runner
from tests.remembering import remember_looks
from tests.selection import QUICK, rank

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
if hasattr(providers, "_local_constants"):  # it would draw from the numbers in our source, so any edit would reseed it
    providers._get_local_constants = lambda: providers._local_constants

gc.set_threshold(100_000)  # as the command does
# Handing memory back after each stage takes long in a heap that all tests share. Tests' subprocesses still do it.
execution.return_freed_memory = runner.return_freed_memory = lambda: None


def pytest_configure(config):
    config.addinivalue_line("markers", "quick: part of a run of about a minute; see tests/selection.py")
    if numba.config.DISABLE_JIT:  # compiled, the kernels' arithmetic gives no warnings
        config.addinivalue_line("filterwarnings", "ignore:.* encountered in scalar:RuntimeWarning")
    config.option.loadscopereorder = False  # xdist would start the files with the most tests, which are short ones


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(QUICK):
            item.add_marker("quick")
    yield
    items.sort(key=lambda item: rank(item.nodeid.removeprefix("tests/")))


@pytest.fixture(scope="session")
def shared():
    """The folder of real clips and reference files, which is not part of the project."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("needs the real clips and Tierpsy's reference files in ../shared")
    return SHARED


@pytest.fixture(autouse=True)
def frames_are_looked_at_once(request):
    """The tests of estimation look afresh each time, since they check that the answer stays the same."""
    with pytest.MonkeyPatch.context() as patch:
        if request.path.name != "test_estimation.py":
            remember_looks(patch.setattr)
        yield
