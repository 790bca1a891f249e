"""The per-point variables of one track, straight from their definitions, however slowly."""

import math

import numpy as np

from chunkworm.assays.chemotaxis.tracks import Tracks


def joined(tracks):
    """`Tracks` from arrays (3, points)."""
    tracks = list(tracks)
    return Tracks(np.concatenate(tracks, axis=1, dtype=float), np.cumsum([0, *(len(each[0]) for each in tracks)]))


def anchors(places, i, gauge):
    beyond = np.flatnonzero(np.abs(places - places[i]) > gauge)
    return (beyond[beyond < i].max(initial=-1), beyond[beyond > i].min() if (beyond > i).any() else -1)


def variables(track, settings):
    t, places, rows = track[0], track[1] + 1j * track[2], range(track.shape[1])
    path = np.append(0, np.cumsum(np.abs(np.diff(places))))
    wide = [anchors(places, i, settings.gauge) for i in rows]
    found = {
        "TurnRun": [_is_sharp(places, i, *wide[i], settings) for i in rows],
        "ShortTurn": [_is_sharp(places, i, *anchors(places, i, settings.gauge3), settings) for i in rows],
        "AvTheta": [_axis(places[a : b + 1]) if min(a, b) >= 0 else math.nan for a, b in wide],
        "TurnRunA": [
            0 < i < rows[-1] and ((places[i + 1] - places[i]) * (places[i] - places[i - 1]).conjugate()).real < 0
            for i in rows
        ],
    }
    for variant in ("", "A"):
        turns, is_pirouette = np.flatnonzero(found[f"TurnRun{variant}"]), np.array(found[f"TurnRun{variant}"])
        for one, other in zip(turns, turns[1:], strict=False):  # noqa: RUF007
            is_pirouette[one:other] |= t[other] - t[one] <= settings.Tcrit
        reach = settings.gauge + settings.gauge2 / 2
        found[f"PirRun{variant}"] = is_pirouette
        found[f"PirSurround{variant}"] = [(np.abs(path[is_pirouette] - path[i]) < reach).any() for i in rows]
    found["TurnRate"] = [_turn_rate(path, found, i, settings.gauge2 / 2) for i in rows]
    return found


def _is_sharp(places, i, a, b, settings):
    return min(a, b) >= 0 and abs(np.angle((places[a] - places[i]) / (places[b] - places[i]), True)) < settings.pirangle


def _axis(places):
    spread = np.cov(places.real, places.imag)
    axis, travel = np.linalg.eigh(spread)[1][:, 1], places[-1] - places[0]
    sense = axis[0] * travel.real if spread[0, 0] >= spread[1, 1] else axis[1] * travel.imag
    return np.angle(complex(*axis) * np.sign(sense or axis[0]), True)


def _turn_rate(path, found, i, reach):
    back, ahead = np.flatnonzero(path[i] - path >= reach), np.flatnonzero(path - path[i] >= reach)
    if not len(back) or not len(ahead) or any(found["TurnRun"][back[-1] : ahead[0] + 1]):
        return math.nan
    change = found["AvTheta"][ahead[0]] - found["AvTheta"][back[-1]]
    return ((change + 180) % 360 - 180) / (path[ahead[0]] - path[back[-1]])
