"""The assays, as methods of `Results`."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from chunkworm.assays.files import plots
from chunkworm.assays.files.catalogue import checked_assay_request, read_table
from chunkworm.assays.stimuli.files.stimuli import mean_intensities
from chunkworm.engine.progress import Warner
from chunkworm.results.files.worm_rows import open_worm_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Regions = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Stimuli: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Iterable[float] | Iterable[tuple[float, float]] | None
_SELECTING = ("worms", "start", "stop")


class AssayMethods:
    """The methods of `Results` that give an assay's tables, as `chunkworm export` would write them, or plot them."""

    path: Path

    def detect_events(self, table: Literal["summary"] | None = None, **options: Any) -> pd.DataFrame:
        """Find each forward run, reversal, pause, omega turn and coil.

        Parameters
        ----------
        table : {"summary"}, optional
            "summary" gives one row for the plate or each well, with each event's count and rate per worm and minute.
        **options : Any
            `worms`, `start` and `stop`, as for `tracks`, and the assay's thresholds, such as `pause_speed=0.05`.

        Returns
        -------
        pandas.DataFrame
            By default, one row for each event: `worm_index`, `event`, `start_s`, `duration_s`, `distance`, `peak_speed`
            and `is_cut`. Lengths are in microns, or in pixels without a scale.

        Examples
        --------
        >>> import chunkworm
        >>> results = chunkworm.open_results("results")
        >>> results.detect_events(worms=2)["event"].tolist()
        ['forward', 'reversal', 'forward']
        >>> round(results.detect_events("summary")["reversal_rate"].item())  # one, by two worms in 6 seconds
        5
        """
        return self._assay("events", table, options)

    def mean_intensity(self) -> pd.DataFrame:
        """Give the mean grey level of each frame before masking. It shows pulses of light.

        Returns
        -------
        pandas.DataFrame
            One row for each frame of the video: `frame`, `time_s`, and `mean_intensity` in grey levels from 0 to 255.

        Examples
        --------
        >>> import chunkworm
        >>> chunkworm.open_results("results").mean_intensity().shape
        (150, 3)
        """
        with open_worm_rows(self.path) as file:
            timestamps, means = mean_intensities(file)
            seconds = (timestamps / (file.recording.fps if file.has_seconds else np.nan)).round(6)
        return pd.DataFrame({"frame": np.arange(len(means)), "time_s": seconds, "mean_intensity": means})

    def stimuli(self, stimuli: Stimuli = None, **options: Any) -> pd.DataFrame:
        """Find the light pulses and taps in the video, or list the stimuli that you give.

        Parameters
        ----------
        stimuli : path, pandas.DataFrame or list, optional
            The times of the stimuli, in seconds: a table or file with `start_s` and perhaps `duration_s`, a list of
            starts, or a list of (start, duration) pairs. The default is to find them in the video.
        **options : Any
            `worms`, `start` and `stop`, as for `tracks`, and the assay's thresholds, such as `light_step=0.5`.

        Returns
        -------
        pandas.DataFrame
            One row for each stimulus: its number, `kind`, `start_s`, `duration_s`, its number of `pulses`, and its
            `size` in grey levels or pixels.

        Examples
        --------
        >>> import chunkworm
        >>> chunkworm.open_results("results").stimuli([1, 3])[["stimulus", "kind", "start_s"]]
           stimulus   kind  start_s
        0         1  given      1.0
        1         2  given      3.0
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
        """Count the worms that reverse after each stimulus.

        Parameters
        ----------
        stimuli : path, pandas.DataFrame or list, optional
            The times of the stimuli, in seconds: a table or file with `start_s` and perhaps `duration_s`, a list of
            starts, or a list of (start, duration) pairs. The default is to find them in the video.
        table : {"worms", "aligned"}, optional
            "worms" gives one row for each stimulus and worm. "aligned" gives one for each stimulus, worm and frame near
            the onset, with the worm's velocity.
        columns : str or iterable of str, optional
            For "aligned": any columns of `timeseries`, in place of the velocity.
        **options : Any
            `worms`, `start` and `stop`, as for `tracks`, and the assay's thresholds, such as `response_s=2`.

        Returns
        -------
        pandas.DataFrame
            By default, one row for each stimulus and well: the numbers of `worms` and `responders`, the
            `reversal_probability`, the `latency_s`, and the speeds before and after.
            Lengths are in microns, or in pixels without a scale.

        Examples
        --------
        >>> import chunkworm
        >>> chunkworm.open_results("results").responses([2])[["worms", "responders", "reversal_probability"]]
           worms  responders  reversal_probability
        0    2.0         1.0                   0.5
        """
        names = None if columns is None else (columns,) if isinstance(columns, str) else tuple(columns)
        return self._assay("responses", table, options, stimuli=stimuli, columns=names)

    def regions(self, regions: Regions, table: Literal["index"] | None = None, **options: Any) -> pd.DataFrame:
        """Count the worms in parts of the picture over time.

        Parameters
        ----------
        regions : str, path or iterable of them
            Regions files, or shapes in pixels such as "circle:210,780,90".
        table : {"index"}, optional
            "index" gives one row for each time bin, with the `choice_index` and the `preference_index`.
        **options : Any
            `worms`, `start` and `stop`, as for `tracks`, and the assay's thresholds, such as `bin_s=30`.

        Returns
        -------
        pandas.DataFrame
            By default, one row for each time bin and `region`: the mean number of `worms` in it, their `share` of all
            worms, the `entries` and `exits`, and the mean `speed`.
            Lengths are in microns, or in pixels without a scale.

        Examples
        --------
        >>> import chunkworm
        >>> halves = ["rectangle:0,0,100,160", "rectangle:100,0,100,160"]
        >>> chunkworm.open_results("results").regions(halves)[["region", "worms"]]
             region  worms
        0  region_1    1.0
        1  region_2    1.0
        """
        return self._assay(
            "regions", table, options, regions=[regions] if isinstance(regions, str | os.PathLike) else regions
        )

    def states(self, table: Literal["shares"] | None = None, **options: Any) -> pd.DataFrame:
        """Divide each track into bouts of roaming, dwelling and quiescence.

        Parameters
        ----------
        table : {"shares"}, optional
            "shares" gives one row for each time bin, with the share of the time spent in each state.
        **options : Any
            `worms`, `start` and `stop`, as for `tracks`, and the assay's thresholds, such as `shortest_quiet_s=10`.

        Returns
        -------
        pandas.DataFrame
            By default, one row for each bout: `worm_index`, `state`, `start_s`, `duration_s`, the mean `speed`, the
            mean `turning` in degrees a second, and `is_cut`. Lengths are in microns, or in pixels without a scale.

        Examples
        --------
        >>> import chunkworm
        >>> chunkworm.open_results("results").states(worms=1)[["state", "start_s", "duration_s"]]
             state  start_s  duration_s
        0  roaming      0.0         6.0
        """
        return self._assay("states", table, options)

    def social(self, table: Literal["contacts", "summary"] | None = None, **options: Any) -> pd.DataFrame:
        """Measure how close the worms keep to each other.

        Parameters
        ----------
        table : {"contacts", "summary"}, optional
            "contacts" gives one row for each contact between two worms. "summary" gives one for each time bin, with
            the share of worms that are in clumps.
        **options : Any
            `worms`, `start` and `stop`, as for `tracks`, and the assay's thresholds, such as `clump_worms=3`.

        Returns
        -------
        pandas.DataFrame
            By default, one row for each worm and frame: its `nearest_worm` and `nearest_distance`, its number of
            `neighbours`, and its `group_size`. Lengths are in microns, or in pixels without a scale.

        Examples
        --------
        >>> import chunkworm
        >>> summary = chunkworm.open_results("results").social("summary")
        >>> summary[["nearest_distance", "share_in_clumps"]].round({"nearest_distance": -2})
           nearest_distance  share_in_clumps
        0            1000.0              0.0
        """
        return self._assay("social", table, options)

    def swimming(self, table: Literal["summary", "course"] | None = None, **options: Any) -> pd.DataFrame:
        """Count the body bends of each track, as in a thrashing assay. A full cycle is two bends.

        Parameters
        ----------
        table : {"summary", "course"}, optional
            "summary" gives the means for the plate or each well. "course" gives those for each time bin.
        **options : Any
            `worms`, `start` and `stop`, as for `tracks`, and the assay's thresholds, such as `bin_s=30`.

        Returns
        -------
        pandas.DataFrame
            By default, one row for each track: `bends_per_minute`, `frequency_hz`, `amplitude_deg`, `is_moving`, the
            measures of CeLeST, and more. A track that was measured for under 3 seconds has no rate.

        Examples
        --------
        >>> import chunkworm
        >>> chunkworm.open_results("results").swimming()[["worm_index", "is_moving"]]
           worm_index  is_moving
        0           1        1.0
        1           2        1.0
        """
        return self._assay("swimming", table, options)

    def swimming_summary(self) -> pd.DataFrame:
        """Give the same table as `swimming("summary")`.

        Returns
        -------
        pandas.DataFrame
            One row for the plate or each well, with `share_moving`, `bends_per_minute` and the other means.

        Examples
        --------
        >>> import chunkworm
        >>> chunkworm.open_results("results").swimming_summary()["share_moving"].item()
        1.0
        """
        return self.swimming("summary")

    def plot_events(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the events of each track against time, with one line for each track.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.
        **options : Any
            The options of `detect_events`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import chunkworm
        >>> results = chunkworm.open_results("results")
        >>> results.plot_events().figure.savefig("events.png")
        """
        return plots.draw_events(self.detect_events(**options), ax)

    def plot_stimuli(self, stimuli: Stimuli = None, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the mean grey level against time, with the stimuli shaded.

        Parameters
        ----------
        stimuli : path, pandas.DataFrame or list, optional
            The times of the stimuli, in seconds: a table or file with `start_s` and perhaps `duration_s`, a list of
            starts, or a list of (start, duration) pairs. The default is to find them in the video.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.
        **options : Any
            The options of `stimuli`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import chunkworm
        >>> results = chunkworm.open_results("results")
        >>> results.plot_stimuli([(1, 0.5), (3, 0.5)]).figure.savefig("stimuli.png")
        """
        return plots.draw_stimuli(self.mean_intensity(), self.stimuli(stimuli, **options), ax)

    def plot_responses(
        self, stimuli: Stimuli = None, *, column: str | None = None, ax: "Axes | None" = None, **options: Any
    ) -> "Axes":
        """Draw the mean velocity before and after the stimuli. The band is the standard error over the worms.

        Parameters
        ----------
        stimuli : path, pandas.DataFrame or list, optional
            The times of the stimuli, in seconds: a table or file with `start_s` and perhaps `duration_s`, a list of
            starts, or a list of (start, duration) pairs. The default is to find them in the video.
        column : str, optional
            A column of `timeseries` to draw, in place of the velocity.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.
        **options : Any
            The options of `responses`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import chunkworm
        >>> results = chunkworm.open_results("results")
        >>> results.plot_responses([2]).figure.savefig("responses.png")
        """
        return plots.draw_aligned(self.responses(stimuli, "aligned", columns=column, **options), ax)

    def plot_habituation(self, stimuli: Stimuli = None, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the probability and the distance of a reversal against the number of the stimulus.

        Parameters
        ----------
        stimuli : path, pandas.DataFrame or list, optional
            The times of the stimuli, in seconds: a table or file with `start_s` and perhaps `duration_s`, a list of
            starts, or a list of (start, duration) pairs. The default is to find them in the video.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.
        **options : Any
            The options of `responses`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import chunkworm
        >>> results = chunkworm.open_results("results")
        >>> results.plot_habituation([1, 3], response_s=1).figure.savefig("habituation.png")
        """
        return plots.draw_habituation(self.responses(stimuli, **options), ax)

    def plot_regions(self, regions: Regions, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the number of worms in each region against time.

        Parameters
        ----------
        regions : str, path or iterable of them
            Regions files, or shapes in pixels such as "circle:210,780,90".
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.
        **options : Any
            The options of `regions`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import chunkworm
        >>> results = chunkworm.open_results("results")
        >>> results.plot_regions("quadrants:100,80,130", bin_s=1).figure.savefig("regions.png")
        """
        return plots.draw_regions(self.regions(regions, **options), ax)

    def plot_states(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the share of the time spent in each state against time.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.
        **options : Any
            The options of `states`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import chunkworm
        >>> results = chunkworm.open_results("results")
        >>> results.plot_states(bin_s=2).figure.savefig("states.png")
        """
        return plots.draw_states(self.states("shares", **options), ax)

    def plot_social(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the distance to the nearest worm, and the share of worms in clumps, against time.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.
        **options : Any
            The options of `social`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import chunkworm
        >>> results = chunkworm.open_results("results")
        >>> results.plot_social(bin_s=1).figure.savefig("social.png")
        """
        return plots.draw_social(self.social("summary", **options), ax)

    def plot_swimming(self, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw a paralysis curve: the bends per minute, and the share of worms that move, against time.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.
        **options : Any
            The options of `swimming`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import chunkworm
        >>> results = chunkworm.open_results("results")
        >>> results.plot_swimming().figure.savefig("paralysis.png")
        """
        return plots.draw_swimming(self.swimming("course", **options), ax)

    def _assay(self, name: str, table: str | None, options: dict[str, Any], **given: Any) -> pd.DataFrame:
        self._check_edits(self.path)
        selecting = {key: options.pop(key) for key in _SELECTING if key in options}
        request = checked_assay_request([name], options, **given, **selecting)
        return read_table(name, table, self.path, request, Warner())

    def _check_edits(self, path: Path) -> None:
        raise NotImplementedError
