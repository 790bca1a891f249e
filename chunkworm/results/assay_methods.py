"""The assays, as methods of `Results`."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from chunkworm.assays.files import plots
from chunkworm.assays.files.catalogue import checked_request, read_table
from chunkworm.assays.stimuli.files.stimuli import mean_intensities
from chunkworm.engine.progress import Warner
from chunkworm.results.files.worm_rows import open_worm_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Regions = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Stimuli: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Iterable[float] | Iterable[tuple[float, float]] | None
_SELECTING = ("worms", "start", "stop")


class AssayMethods:
    """Each assay gives its main table, or the one that `table` names, as `chunkworm export` would write it.

    `options` are `worms`, `start` and `stop`, and the assay's thresholds, such as `bin_s=30`. A table has its units in
    `attrs["units"]`, and the thresholds used in `attrs["thresholds"]`. What makes a result doubtful is a `UserWarning`.
    Each plot takes the same options and `ax`, and returns its matplotlib axes.
    """

    path: Path

    def detect_events(self, table: Literal["summary"] | None = None, **options: Any) -> pd.DataFrame:
        """A row for each forward run, reversal, pause, omega turn and coil, with its time, distance and peak speed.

        "summary" has a row for the plate or each well, with each event's rate over the time observed.
        """
        return self._assay("events", table, options)

    def mean_intensity(self) -> pd.DataFrame:
        """A row for each frame of the video: `frame`, `time_s`, and the `mean_intensity` in grey levels."""
        with open_worm_rows(self.path) as file:
            timestamps, means = mean_intensities(file)
            seconds = (timestamps / (file.recording.fps if file.has_seconds else np.nan)).round(6)
        return pd.DataFrame({"frame": np.arange(len(means)), "time_s": seconds, "mean_intensity": means})

    def stimuli(self, stimuli: Stimuli = None, **options: Any) -> pd.DataFrame:
        """A row for each train of light pulses or taps that is found in the video, with `start_s` and `duration_s`.

        `stimuli` gives them instead: as a file or DataFrame with those columns, or as a list of starts or of pairs.
        """
        return self._assay("stimuli", None, options, stimuli=stimuli)

    def responses(
        self,
        stimuli: Stimuli = None,
        table: Literal["worms", "aligned"] | None = None,
        *,
        columns: str | Iterable[str] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """A row for each stimulus, and well: the responders, the reversal probability, and speeds before and after.

        "worms" has a row for each stimulus and worm. "aligned" has one for each frame round each onset too, with the
        velocity, or with any `columns` of `timeseries`.
        """
        names = None if columns is None else (columns,) if isinstance(columns, str) else tuple(columns)
        return self._assay("responses", table, options, stimuli=stimuli, columns=names)

    def regions(self, regions: Regions, table: Literal["index"] | None = None, **options: Any) -> pd.DataFrame:
        """A row for each time bin and region: the mean number of `worms` in it, entries, exits and speed.

        `regions` are regions files, or shapes such as "circle:210,780,90". "index" has each bin's choice index.
        """
        return self._assay(
            "regions", table, options, regions=[regions] if isinstance(regions, str | os.PathLike) else regions
        )

    def states(self, table: Literal["shares"] | None = None, **options: Any) -> pd.DataFrame:
        """A row for each bout of roaming, dwelling or quiescence. "shares" has their shares of each time bin."""
        return self._assay("states", table, options)

    def social(self, table: Literal["contacts", "summary"] | None = None, **options: Any) -> pd.DataFrame:
        """A row for each worm and frame, with its `nearest_distance`, its neighbours and the size of its group.

        "contacts" has a row for each contact, and "summary" one for each time bin, with the share of worms in clumps.
        """
        return self._assay("social", table, options)

    def swimming(self, table: Literal["summary", "course"] | None = None, **options: Any) -> pd.DataFrame:
        """A row for each track: bends per minute, their amplitude, whether the worm moves, and CeLeST's measures.

        "summary" has their means for the plate or each well, and "course" has those for each time bin.
        """
        return self._assay("swimming", table, options)

    def swimming_summary(self) -> pd.DataFrame:
        """The same as `swimming("summary")`."""
        return self.swimming("summary")

    def plot_events(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw a line of events for each track, against time."""
        return plots.draw_events(self.detect_events(**options), ax)

    def plot_stimuli(self, stimuli: Stimuli = None, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the mean grey level against time, with the stimuli shaded."""
        return plots.draw_stimuli(self.mean_intensity(), self.stimuli(stimuli, **options), ax)

    def plot_responses(
        self, stimuli: Stimuli = None, *, column: str | None = None, ax: "Axes | None" = None, **options: Any
    ) -> "Axes":
        """Draw the mean velocity, or another time series, round the onsets. The band is the worms' standard error."""
        return plots.draw_aligned(self.responses(stimuli, "aligned", columns=column, **options), ax)

    def plot_habituation(self, stimuli: Stimuli = None, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the reversal probability and distance against the stimulus's number."""
        return plots.draw_habituation(self.responses(stimuli, **options), ax)

    def plot_regions(self, regions: Regions, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the number of worms in each region against time."""
        return plots.draw_regions(self.regions(regions, **options), ax)

    def plot_states(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the states' shares against time."""
        return plots.draw_states(self.states("shares", **options), ax)

    def plot_social(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the distance to the nearest worm, and the share of worms in clumps, against time."""
        return plots.draw_social(self.social("summary", **options), ax)

    def plot_swimming(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw a paralysis curve: bends per minute, and the share of worms that move, against time."""
        return plots.draw_swimming(self.swimming("course", **options), ax)

    def _assay(self, name: str, table: str | None, options: dict[str, Any], **given: Any) -> pd.DataFrame:
        self._check_edits(self.path)
        selecting = {key: options.pop(key) for key in _SELECTING if key in options}
        return read_table(name, table, self.path, checked_request([name], options, **given, **selecting), Warner())

    def _check_edits(self, path: Path) -> None:
        raise NotImplementedError
