"""The variables of each point, under track_analyzer's names."""

import numpy as np

from chunkworm.assays.chemotaxis import turns
from chunkworm.assays.chemotaxis.anchors import find_anchors
from chunkworm.assays.chemotaxis.axes import major_axes
from chunkworm.assays.chemotaxis.fields import Field
from chunkworm.assays.chemotaxis.plates import towards_peak
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.assays.chemotaxis.tracks import Tracks, direction, following, preceding, wrap

Points = dict[str, np.ndarray]

CONCENTRATION_VARIABLES = ("C", "dCdT", "dCdX", "dCdY", "dCdLat")
NUMBERS = ("T", "X", "Y", "V", "dL", *CONCENTRATION_VARIABLES, "Theta", "AvTheta", "Bearing", "Dist", "TurnRate")
"""float64, with NaN for NA, in the order of export."""

_PIROUETTE, _TURN, _FLAG = ("R", "P"), ("R", "T"), ("FALSE", "TRUE")
LABELS = {
    "PirRun": _PIROUETTE,
    "TurnRun": _TURN,
    **dict.fromkeys(("TurnStart", "TurnEnd", "PirStart", "PirEnd"), _FLAG),
    "PirSurround": _PIROUETTE,
    "ShortTurn": _TURN,
    "ShortTurnStart": _FLAG,
    "TurnRunA": _TURN,
    "PirRunA": _PIROUETTE,
    "PirSurroundA": _PIROUETTE,
    **dict.fromkeys(("TurnStartA", "TurnEndA", "PirStartA", "PirEndA", "RunStartA", "RunEndA"), _FLAG),
}
"""The bool variables in the order of export, each with its words for false and true."""

_ABRUPT_DEGREES = 90


def compute_points(tracks: Tracks, settings: Settings, field: Field | None = None) -> Points:
    """All variables of aligned tracks. Those of concentration need a `field`, or else the tracks' own values."""
    (t, x, y), bounds = tracks.values[:3], tracks.bounds
    points = _motion(t, x, y, bounds, settings)
    uphill, points["Dist"] = towards_peak(x, y, settings)
    if field is not None or len(tracks.values) > 3:
        c, dcdx, dcdy = tracks.values[3:] if field is None else field.sample(t, x, y)
        heading = np.radians(points["AvTheta"])
        points |= {"C": c, "dCdX": dcdx, "dCdY": dcdy, "dCdLat": dcdy * np.cos(heading) - dcdx * np.sin(heading)}
        points["dCdT"] = (c - preceding(c, bounds)) / (t - preceding(t, bounds))
    if settings.gradient == "numerical":
        uphill = direction(points["dCdX"], points["dCdY"])
    points["Bearing"] = wrap(uphill - points["Theta"])
    return points


def geometrical_bearing(points: Points, settings: Settings) -> Points:
    """Bearing and Dist of the same points towards the peak that `settings` pick."""
    uphill, distance = towards_peak(points["X"], points["Y"], settings)
    return {"Bearing": wrap(uphill - points["Theta"]), "Dist": distance}


def _motion(t: np.ndarray, x: np.ndarray, y: np.ndarray, bounds: np.ndarray, settings: Settings) -> Points:
    dx, dy = following(x, bounds) - x, following(y, bounds) - y
    steps, onwards = np.sqrt(dx * dx + dy * dy), direction(dx, dy)
    path, theta = turns.path_lengths(steps, bounds), preceding(onwards, bounds)
    anchors = find_anchors(x, y, bounds, settings.gauge)
    points = {
        "T": t,
        "X": x,
        "Y": y,
        "V": steps / (following(t, bounds) - t),
        "dL": steps,
        "Theta": theta,
        "AvTheta": major_axes(x, y, *anchors),
        "TurnRun": turns.is_sharp(x, y, *anchors, settings.pirangle),
        "TurnRunA": np.abs(wrap(onwards - theta)) > _ABRUPT_DEGREES,
        "ShortTurn": turns.is_sharp(x, y, *find_anchors(x, y, bounds, settings.gauge3), settings.pirangle),
    }
    points["TurnRate"] = turns.turn_rates(path, points["AvTheta"], points["TurnRun"], bounds, settings.half_window)
    for variant in ("", "A"):
        is_turn = points[f"TurnRun{variant}"]
        is_pirouette = points[f"PirRun{variant}"] = turns.in_pirouette(t, is_turn, bounds, settings.Tcrit)
        reach = settings.gauge + settings.half_window
        points[f"PirSurround{variant}"] = turns.near_pirouette(path, is_pirouette, bounds, reach)
        points[f"TurnStart{variant}"], points[f"TurnEnd{variant}"] = turns.stretch_ends(is_turn, bounds)
        points[f"PirStart{variant}"], points[f"PirEnd{variant}"] = turns.stretch_ends(is_pirouette, bounds)
    points["RunStartA"], points["RunEndA"] = turns.stretch_ends(~points["PirRunA"], bounds)
    points["ShortTurnStart"] = turns.stretch_ends(points["ShortTurn"], bounds)[0]
    return points
