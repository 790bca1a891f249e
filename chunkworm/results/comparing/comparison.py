"""From the plates' features to the tests between their groups."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from chunkworm.core.errors import ChunkwormError
from chunkworm.results.comparing.design import Design, cautions_about, confounded_groups, labels_of
from chunkworm.results.comparing.gathering import Matrix
from chunkworm.results.comparing.quality import Origin
from chunkworm.results.comparing.statistics import (
    CONFOUNDED,
    FEWEST_REPLICATES,
    NO_VARIATION,
    TESTED,
    TOO_FEW,
    against_control,
    corrected,
)
from chunkworm.results.metadata import FILE, WELL
from chunkworm.results.summaries.tidy import WINDOW

SIGNIFICANT = 0.05
_NOTES = {TESTED: "", TOO_FEW: f"too few replicates (under {FEWEST_REPLICATES})", NO_VARIATION: "no variation"}


class Comparison(NamedTuple):
    """What `compare` found. The three tables are those of `quality.csv`, `features.csv` and `tests.csv`.

    Attributes
    ----------
    quality : pandas.DataFrame
        One row for each plate or well, with measures of the recording's quality and any `flags`.
    features : pandas.DataFrame
        One row for each replicate and time window, with its features. Empty and constant features are left out.
    tests : pandas.DataFrame
        One row for each `feature`, `group` and `window`, with the smallest `p` first. `effect` is the group minus the
        control, in the feature's `unit`, and `effect_low` and `effect_high` are its 95% confidence interval. `q` is
        `p` corrected for the number of tests.
    cautions : list of str
        Reasons to doubt the tests, such as a group that never shares a day with the control.

    Examples
    --------
    >>> import pandas as pd
    >>> import chunkworm
    >>> plates = pd.DataFrame({"strain": ["N2"] * 3 + ["unc"] * 3, "speed": [190.0, 200, 210, 110, 120, 130]})
    >>> found = chunkworm.compare(plates, by="strain", control="N2")
    >>> len(found.features), len(found.tests), found.cautions
    (6, 1, [])
    """

    quality: pd.DataFrame
    features: pd.DataFrame
    tests: pd.DataFrame
    cautions: list[str]


@dataclass
class Study:
    """All that goes into a comparison, and what comes of it."""

    plates: pd.DataFrame
    """A row for each plate or well, with its metadata."""
    quality: pd.DataFrame
    """With the same index, and `flags`."""
    matrix: Matrix
    units: dict[str, str]
    design: Design
    drops_flagged: bool
    origins: list[Origin] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.cautions += cautions_about(self.plates, self.design)
        self._choose_rows()
        self.groups = [self.design.control, *sorted(set(self.rows["group"]) - {self.design.control}, key=self._order)]
        self.tests = self._test()

    def _order(self, name: str) -> tuple[float, str]:
        return float(name) if self.plates[self.design.by].dtype.kind in "if" else 0, name

    def _choose_rows(self) -> None:
        """Set `rows`, `values` and `features`: a row for each replicate and window, and no idle column."""
        design, is_flagged = self.design, self.quality["flags"] != ""
        labels = {
            "group": labels_of(self.plates[design.by]),
            "block": labels_of(self.plates[design.block]) if design.block else "all",
        }
        described = self.plates[[FILE, WELL]].assign(**labels, is_flagged=is_flagged, plate=self.plates.index)
        is_described = (described["group"] != "") & (described["block"] != "")
        self.quality["is_used"] = is_described & ~(is_flagged & self.drops_flagged)
        if lacking := int((~is_described).sum()):
            self.cautions.append(
                f"{lacking:,} plates or wells are left out, for want of a {design.by}"
                f"{f' or {design.block}' * bool(design.block)}."
            )
        if is_flagged[is_described].any():
            fate = (
                "left out"
                if self.drops_flagged
                else "in the tests; q_unflagged is without them, and --drop-flagged leaves them out"
            )
            self.cautions.append(
                f"{is_flagged[is_described].sum():,} plates or wells are flagged in quality.csv. They are {fate}."
            )
        keys = self.matrix.keys.astype(object).assign(row=np.arange(len(self.matrix.keys)))
        rows = keys.merge(described[self.quality["is_used"]].astype({FILE: object, WELL: object}), on=[FILE, WELL])
        values = self.matrix.values if len(rows) == len(keys) else self.matrix.values[rows["row"]]
        values[~np.isfinite(values)] = np.nan
        if design.replicate == "plate" and rows.duplicated([FILE, WINDOW, "group", "block"]).any():
            plates = rows.groupby([FILE, WINDOW, "group", "block"], sort=False).ngroup().to_numpy()
            values = pd.DataFrame(values, copy=False).groupby(plates).mean().to_numpy(np.float32)
            rows = (
                rows.groupby(plates).first().assign(**{WELL: ""}, is_flagged=rows["is_flagged"].groupby(plates).any())
            )
        if design.control not in set(rows["group"]) or rows["group"].nunique() < 2:
            raise ChunkwormError(
                f"No {design.control} plate, or no other, is left to compare. {' '.join(self.cautions)}"
            )
        varies = np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)
        if not varies.any():
            raise ChunkwormError(
                "Every feature is empty or the same on all plates. Check that they have tracks and skeletons."
            )
        self.rows, self.values = rows.reset_index(drop=True), values if varies.all() else values[:, varies]
        self.features = np.array(self.matrix.features, object)[varies].tolist()
        self.matrix = self.matrix._replace(values=np.empty((0, 0)))

    def _test(self) -> pd.DataFrame:
        windows, others, count = list(self.rows[WINDOW].unique()), self.groups[1:], len(self.features)
        found = self._against_control(np.ones(len(self.rows), bool), windows)
        features = np.tile(np.arange(count), len(windows) * len(others))
        groups = np.tile(np.arange(len(others)).repeat(count), len(windows))
        notes = self._notes(found.pop("verdict"), features, groups, found)
        units = pd.Categorical([self.units.get(name, "") for name in self.features])
        keys = {
            "feature": pd.Categorical.from_codes(features, pd.Index(self.features)),
            "group": pd.Categorical.from_codes(groups, pd.Index(others)),
            WINDOW: pd.Categorical.from_codes(np.arange(len(windows)).repeat(count * len(others)), pd.Index(windows)),
            "unit": units[features],
        }
        found["q"] = corrected(found["p"])
        if self.rows["is_flagged"].any():
            without = self._against_control(~self.rows["is_flagged"].to_numpy(bool), windows)
            found |= {"effect_unflagged": without["effect"], "q_unflagged": corrected(without["p"])}
        tests = pd.DataFrame(keys | found | {"note": notes}, copy=False)
        if (notes == _NOTES[TOO_FEW]).all():
            self.cautions.append(
                f"There are too few replicates for any p: a group and the control need {FEWEST_REPLICATES} each."
            )
        return tests.sort_values("p", kind="stable", ignore_index=True)

    def _against_control(self, is_used: np.ndarray, windows: list[str]) -> dict[str, np.ndarray]:
        groups, blocks = pd.Index(self.groups).get_indexer(self.rows["group"]), pd.factorize(self.rows["block"])[0]
        chosen = (np.where(is_used & (self.rows[WINDOW] == window), groups, -1) for window in windows)
        found = [each for own in chosen for each in against_control(self.values, own, blocks, len(self.groups))]
        return {name: np.concatenate([each.pop(name) for each in found]) for name in list(found[0])}

    def _notes(
        self, verdicts: np.ndarray, features: np.ndarray, groups: np.ndarray, found: dict[str, np.ndarray]
    ) -> pd.Categorical:
        """Why a test has no p, or a doubtful one. Numbers that mix units or eigenworms are taken out of `found`."""
        texts = [
            (_NOTES | {CONFOUNDED: f"confounded with {self.design.block}"})[code] for code in range(len(_NOTES) + 1)
        ]
        codes, used = verdicts.astype(np.int16), self.quality[self.quality["is_used"]]
        confounded = {} if self.design.block else confounded_groups(self.plates, self.design)
        for column in set(confounded.values()):
            is_hit = np.array([confounded.get(name) == column for name in self.groups[1:]])[groups]
            codes[is_hit & (verdicts == TESTED)], texts = len(texts), [*texts, f"confounded with {column}"]
        for name, word in (("eigenworms", "eigen_projection"), ("units", "")):
            is_hit = np.array([word in feature for feature in self.features])[features]
            if name in used and used[name].nunique() > 1 and is_hit.any():
                codes[is_hit], texts = len(texts), [*texts, f"the plates have different {name}"]
                for values in (each for each in found.values() if each.dtype.kind == "f"):
                    values[is_hit] = np.nan
                self.cautions.append(
                    f"The plates have different {name}, so {word or 'the'} features are not compared. "
                    "Analyse them alike, or add --drop-flagged."
                )
        return pd.Categorical.from_codes(codes, pd.Index(texts))

    @property
    def metadata(self) -> pd.DataFrame:
        """Of each of `rows`. Where wells were averaged, it is the first well's."""
        return self.plates.drop(columns=[FILE, WELL]).loc[self.rows["plate"]].reset_index(drop=True)

    def result(self) -> Comparison:
        taken = {*self.features, *self.quality.columns, WINDOW}

        def renamed(table: pd.DataFrame) -> pd.DataFrame:
            return table.rename(columns=lambda name: f"sheet_{name}" if name in taken else name)

        values = pd.DataFrame(self.values, columns=self.features, copy=False)
        features = pd.concat([self.rows[[FILE, WELL, WINDOW]], renamed(self.metadata), values], axis=1)
        quality = pd.concat([renamed(self.plates), self.quality], axis=1).reset_index(drop=True)
        return Comparison(quality, features, self.tests, self.cautions)
