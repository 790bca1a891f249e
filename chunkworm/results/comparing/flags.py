"""Which plates or wells are unlike the rest."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from chunkworm.results.comparing.quality import Origin

_DEVIATIONS = 4  # robust standard deviations, beyond which a value must also lie
_RATIOS = {
    "worms": (1 / 3, 3),
    "contrast": (0.6, 1 / 0.6),
    "focus": (0.75, np.inf),
    "length": (0.75, 1 / 0.75),
    "duration_s": (0.8, 1.25),
}
_DIFFERENCES = {"share_skeletonised": (-0.25, np.inf), "lost_frames": (-np.inf, 0.05)}
_OF_THE_GROUP = ("length", "share_skeletonised", "worms")  # a strain may really be short, coiled or few
_FEWEST_PEERS = 3


def find_flags(quality: pd.DataFrame, groups: pd.Series, origins: Sequence[Origin]) -> list[str]:
    """Why each row is flagged, or "". `origins` go with the rows."""
    reasons = [["no worms"] if worms == 0 else [] for worms in quality["worms"]]
    for name, (low, high) in (_RATIOS | _DIFFERENCES).items():
        values = quality[name].astype(float).where(quality["worms"] != 0)
        scaled, (low, high) = (
            (np.log(values.where(values > 0)), np.log([low, high])) if name in _RATIOS else (values, (low, high))
        )
        usual = pd.Series(scaled.median(), scaled.index)
        if name in _OF_THE_GROUP:
            peers = scaled.groupby(groups)
            usual = peers.transform("median").where(peers.transform("count") >= _FEWEST_PEERS, usual)
        gaps = scaled - usual
        is_odd = ((gaps < low) | (gaps > high)) & (gaps.abs() > _DEVIATIONS * 1.48 * gaps.abs().median())
        for row in np.flatnonzero(is_odd):
            expected = np.exp(usual.iloc[row]) if name in _RATIOS else usual.iloc[row]
            reasons[row].append(f"{name.replace('_', ' ')} {values.iloc[row]:.3g}, usually {expected:.3g}")
    for name in ("units", "version", "eigenworms"):
        usual_text = quality[name].mode()[0]
        for row in np.flatnonzero(quality[name] != usual_text):
            reasons[row].append(f"{name} {quality[name].iloc[row]}, usually {usual_text}")
    usual_params, is_warning_rare = (
        commonest_params(origins),
        2 * sum(bool(each.warnings) for each in origins) < len(origins),
    )
    for own, origin in zip(reasons, origins, strict=True):
        own += _other_params(origin.params, usual_params)
        own += ["its run warned"] * (is_warning_rare and bool(origin.warnings))
    return ["; ".join(own) for own in reasons]


def commonest_params(origins: Sequence[Origin]) -> dict[str, Any]:
    counts = Counter(json.dumps(origin.params, sort_keys=True) for origin in origins)
    return dict(json.loads(counts.most_common(1)[0][0])) if counts else {}


def _other_params(params: Mapping[str, Any], usual: Mapping[str, Any]) -> Iterator[str]:
    if names := sorted(name for name in params.keys() | usual.keys() if params.get(name) != usual.get(name)):
        listed = ", ".join(f"{name}={params.get(name, 'default')!s:.30}" for name in names[:3])
        yield f"other parameters ({listed}{f' and {len(names) - 3} more' * (len(names) > 3)})"
