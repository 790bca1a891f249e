"""Tries changes of the parameters on the census's frames, so that a run which misses worms gives advice that works."""

import functools
from typing import Any

import numpy as np

from chunkworm.core.params import Params, params_of, uses_detector
from chunkworm.tracking.counts import Remedy
from chunkworm.tracking.detection.census import Census, are_among
from chunkworm.tracking.estimation.routes import finding_values, survey_of
from chunkworm.tracking.estimation.sightings import Samples, Spread
from chunkworm.tracking.estimation.values import derive_values, traced_skeletons

_NEARLY = 0.8  # of what the best parameters find
_GAIN = 0.15  # of the worms
_OTHERWISE = 1.5  # a factor
_POLARITY = "is_light_background"


def try_remedies(
    census: Census, samples: Samples, given: dict[str, Any], floors: np.ndarray | None, spread: Spread
) -> Remedy | None:
    """The smallest change to the `given` values that finds the worms. None if they do: a later step then loses them."""
    suited = Params(**derive_values(survey_of(census, samples), None)).model_dump()
    params, finding = Params(**given), {_POLARITY: census.is_light_background} | finding_values(census)
    changed = {name: value for name, value in finding.items() if value != given[name]}
    by_detector = Remedy(changed, len(census.sure) / len(census.worms))
    if uses_detector(params):
        return None if _suits(params, census) else by_detector
    if samples.is_masked:  # it is too late to change the mask
        given = given | {name: suited[name] for name in params_of("COMPRESS") if name != _POLARITY}
    share = functools.partial(_traced_share, census, samples.filled(), floors)
    now, best = spread(share, [given, suited])
    if now >= _NEARLY:
        return None
    if best < max(_NEARLY**2, now + _GAIN):
        return by_detector
    polarity = {_POLARITY: suited[_POLARITY]} if given[_POLARITY] != suited[_POLARITY] else {}
    names = [name for name, value in given.items() if value != suited[name] and name != _POLARITY]
    stated = [name for name in names if given[name] != Params.model_fields[name].default]
    others = [{name: suited[name]} for name in (*stated, *(name for name in names if name not in stated))]
    for changes in ([polarity], [polarity | other for other in others]):
        tried = list(spread(share, [given | change for change in changes]))
        least = max(_NEARLY * best, now + _GAIN, max(tried, default=0) - _GAIN / 2)
        if remedy := next((each for each in map(Remedy, changes, tried) if each.share >= least), None):
            return remedy
    return Remedy({}, best)


def _suits(params: Params, census: Census) -> bool:
    """Whether a run that uses the detector looks for the worms that the census saw."""
    misfits = np.abs(np.log(np.divide.outer(census.widths, params.detector_widths))).min(axis=1)
    is_in_view = misfits.max() < np.log(_OTHERWISE) and params.detector_contrast < _OTHERWISE * census.faintest
    return bool(is_in_view) and params.is_light_background == census.is_light_background


def _traced_share(census: Census, samples: Samples, floors: np.ndarray | None, values: dict[str, Any]) -> float:
    sure, frames = census.sure, list(map(samples.frame, census.frames))
    traced = zip(census.frames, traced_skeletons(frames, samples.frames, Params(**values), floors), strict=True)
    return float(sum(are_among(sure[sure["frame"] == number], lines).sum() for number, lines in traced) / len(sure))
