from pathlib import Path

import pytest
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real clips and reference files, which is not part of the project."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("needs the real clips and Tierpsy's reference files in ../shared")
    return SHARED
