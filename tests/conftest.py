import hashlib
import pickle
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from chunkworm.tracking.stages import checking, estimate

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
if hasattr(providers, "_local_constants"):  # it would draw from the numbers in our source, so any edit would reseed it
    providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture(scope="session")
def shared():
    """The folder of real clips and reference files, which is not part of the project."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("needs the real clips and Tierpsy's reference files in ../shared")
    return SHARED


_LOOKS = {estimate: ("take_census", "survey_frames", "settle_by_trial"), checking: ("take_census",)}
_seen = {}


def _remembering(function):
    def remembered(*arguments, **named):
        given = (*arguments, *named.values())
        key = (
            function.__name__,
            hashlib.sha256(pickle.dumps([each for each in given if not callable(each)])).digest(),
        )
        if key not in _seen:
            _seen[key] = pickle.dumps(function(*arguments, **named))
        return pickle.loads(_seen[key])

    return remembered


@pytest.fixture(autouse=True)
def frames_are_looked_at_once(request):
    """Hundreds of tests run the same few videos. Those of tracking itself look afresh each time."""
    with pytest.MonkeyPatch.context() as patch:
        for module, names in _LOOKS.items() if "tracking" not in request.path.parts[-3:] else ():
            for name in names:
                patch.setattr(module, name, _remembering(getattr(module, name)))
        yield
