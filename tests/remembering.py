"""Hundreds of tests run the same few videos, and the detector's look at their frames costs more than the rest."""

import hashlib
import pickle

from chunkworm.tracking.stages import checking, estimate

_LOOKS = {estimate: ("take_census", "survey_frames", "settle_by_trial"), checking: ("take_census",)}
_seen = {}


def remember_looks(patch=setattr):
    """From now on, this process works out each census and survey once for the same frames and settings."""
    for module, names in _LOOKS.items():
        for name in names:
            patch(module, name, _remembering(getattr(module, name)))


def _remembering(function):
    def remembered(*arguments, **named):
        given = [each for each in (*arguments, *named.values()) if not callable(each)]
        key = function.__name__, hashlib.sha256(pickle.dumps(given)).digest()
        if key not in _seen:
            _seen[key] = pickle.dumps(function(*arguments, **named))
        return pickle.loads(_seen[key])

    return remembered
