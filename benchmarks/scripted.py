"""Rendered videos of worms whose behaviour is scripted, and how far each assay is from the script."""

import dataclasses
import warnings
from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np
import pandas as pd

import chunkworm
from chunkworm.simulate import Plate, Truth, render, write_video
from chunkworm.simulate.swimmers import WAVELENGTH, simulate_swimmers
from chunkworm.simulate.worms import follow_script

Scores = dict[str, float]
SPEED = 0.25


def analysed(folder: Path, plate: Plate, truth: Truth, frames: Iterable[np.ndarray] | None = None) -> chunkworm.Results:
    """Through H.264 and a whole run, with estimated parameters."""
    folder.mkdir(parents=True, exist_ok=True)
    video = write_video(folder / "plate.mp4", frames or render(plate, truth.skeleton, truth.width), fps=plate.fps)
    return chunkworm.open_results(chunkworm.run(video, folder, end="INT_SKE_ORIENT", force=True))


def stimulated_script(plate: Plate, onsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Velocities, and who responds to each stimulus. Fewer do so each time; some also reverse or pause in between."""
    random, velocities = np.random.default_rng(plate.seed), np.full((plate.frame_count, plate.worm_count), SPEED)
    responds = np.array(
        [random.permutation(plate.worm_count) < plate.worm_count * 0.9 * 0.75**n for n in range(len(onsets))]
    )
    for (number, worm), does_respond in np.ndenumerate(responds):
        for delay, is_made in ((random.uniform(0, 1.5), does_respond), (random.uniform(5.5, 7), random.random() < 0.6)):
            start, speed = onsets[number] + round(delay * plate.fps), -SPEED * (delay < 5 or random.random() < 0.5)
            velocities[start : start + round(random.uniform(0.8, 2.5) * plate.fps * is_made), worm] = speed
    return velocities, responds


def stimulated_frames(plate: Plate, truth: Truth, lights: np.ndarray, taps: np.ndarray) -> Iterable[np.ndarray]:
    """A light adds 6 grey levels for a second. A tap shifts the image for two frames."""
    for number, frame in enumerate(render(plate, truth.skeleton, truth.width)):
        for age in (number - taps)[(taps <= number) & (number < taps + 2)]:
            shift = np.c_[np.eye(2), np.array([2.0, -1.5]) * (1, -0.5)[age]]
            frame = cv2.warpAffine(frame, shift, frame.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
        yield frame + np.uint8(6 * ((lights <= number) & (number < lights + plate.fps)).any())


def score_stimuli(folder: Path, plate: Plate) -> Scores:
    onsets = np.arange(4 * plate.fps + 3, plate.frame_count - 5 * plate.fps, 12 * plate.fps + 1).astype(int)
    velocities, responds = stimulated_script(plate, onsets)
    truth, _ = follow_script(plate, velocities)
    results = analysed(folder, plate, truth, stimulated_frames(plate, truth, onsets[::2], onsets[1::2]))
    found, responses = results.stimuli(), results.responses()
    scores = {"Stimuli": len(onsets), "Stimuli found": len(found)}
    if len(found) == len(onsets):
        scores["Worst onset (frames)"] = np.abs(found["start_s"] * plate.fps - onsets).max().round(2)
        scores["Responders"] = responds.sum()
        scores["Responders miscounted"] = np.abs(responses["responders"] - responds.sum(axis=1)).sum()
    return scores | _score_events(results, truth, "reversal", velocities < 0)


def score_turns(folder: Path, plate: Plate) -> Scores:
    plate = dataclasses.replace(plate, makes_omega_turns=True, reverses=False)
    truth, is_turning = follow_script(plate)
    return _score_events(analysed(folder, plate, truth), truth, "omega_turn", is_turning, margin_s=2.5)


def _score_events(
    results: chunkworm.Results, truth: Truth, name: str, is_true: np.ndarray, margin_s: float = 0.3
) -> Scores:
    """An event is right if it shares time with a true one that no other has. Those at the video's ends do not count."""
    events, worms, margin = results.detect_events(), _true_worms(results, truth), margin_s * truth.fps
    changes = np.diff(is_true.astype(int), axis=0, prepend=0, append=0).T
    true = np.column_stack([*np.nonzero(changes > 0), np.nonzero(changes < 0)[1]])
    is_inner, is_found, wrong = (
        (true[:, 1] > margin) & (true[:, 2] < len(is_true) - margin),
        np.zeros(len(true), bool),
        0,
    )
    for event in events[events["event"] == name].itertuples():
        start, stop = event.start_s * truth.fps, (event.start_s + event.duration_s) * truth.fps
        worm = worms.loc[event.worm_index].asof(round(start))
        fits = np.flatnonzero((true[:, 0] == worm) & (true[:, 1] < stop) & (true[:, 2] > start) & ~is_found)
        is_found[fits[:1]], wrong = True, wrong + (not len(fits))
    label, right = name.replace("_", " ").capitalize() + "s", (is_found & is_inner).sum()
    return {
        label: is_inner.sum(),
        f"{label}: recall": right / is_inner.sum(),
        f"{label}: precision": right / (right + wrong),
    }


def _true_worms(results: chunkworm.Results, truth: Truth) -> pd.Series:
    """The true worm of each track and frame."""
    tracks, skeletons = results.tracks(units="pixels"), results.skeletons(units="pixels")
    places = np.where(np.isnan(skeletons[:, 0]), tracks[["x", "y"]], skeletons.mean(axis=1))
    gaps = np.linalg.norm(truth.skeleton.mean(axis=2)[tracks["frame"]] - places[:, None], axis=2)
    return pd.Series(gaps.argmin(axis=1), pd.MultiIndex.from_frame(tracks[["worm_index", "frame"]]))


def score_places(folder: Path, plate: Plate) -> Scores:
    """Worms roam the whole plate and cross each other. Two of them stop for good."""
    plate, velocities = dataclasses.replace(plate, may_meet=True), np.full((plate.frame_count, plate.worm_count), SPEED)
    velocities[plate.frame_count // 4 :, :2] = 0
    truth, _ = follow_script(plate, velocities, velocities == 0)
    results, (height, width), centres = analysed(folder, plate, truth), plate.frame_shape, truth.skeleton.mean(axis=2)
    (x, y), radius, frames = (0.7 * width, 0.5 * height), 0.25 * width, round(20 * plate.fps)
    counts = results.regions([f"rectangle:0,0,{0.4 * width},{height}", f"circle:{x},{y},{radius}"], bin_s=20)
    inside = np.stack(
        [centres[..., 0] < 0.4 * width, np.hypot(centres[..., 0] - x, centres[..., 1] - y) < radius], axis=2
    )
    true = inside.sum(axis=1).reshape(-1, frames, 2).mean(axis=1).ravel()
    gaps = np.linalg.norm(centres[:, :, None] - centres[:, None], axis=3) + np.diag(np.full(plate.worm_count, np.inf))
    nearest, social = gaps.min(axis=2), results.social()
    own = nearest[
        social["frame"], _true_worms(results, truth).loc[pd.MultiIndex.from_frame(social[["worm_index", "frame"]])]
    ]
    means = results.social("summary", bin_s=20)["nearest_distance"]
    return {
        "Worst region count (worms)": np.abs(counts["worms"] - true).max(),
        "Worst mean nearest distance (%)": 100 * np.abs(means / nearest.reshape(len(means), -1).mean(axis=1) - 1).max(),
        "Median error of one distance (%)": 100 * np.abs(social["nearest_distance"] / own - 1).median(),
    }


def states_script(plate: Plate) -> tuple[np.ndarray, np.ndarray]:
    """Velocities, and states as numbered in the assay. Bouts last 15 to 45 s; a dwelling worm edges to and fro."""
    random, states = np.random.default_rng(plate.seed), np.empty((plate.frame_count, plate.worm_count), int)
    for worm in range(plate.worm_count):
        lengths = np.rint(random.uniform(15, 45, plate.frame_count) * plate.fps).astype(int)[
            : 1 + plate.frame_count // 15
        ]
        order = (worm + np.cumsum(random.integers(1, 3, len(lengths)))) % 3
        states[:, worm] = np.repeat(order, lengths)[: plate.frame_count]
    phases = np.arange(plate.frame_count)[:, None] / plate.fps / 4.3 + random.random(plate.worm_count)
    return np.choose(states, [SPEED, np.where(phases % 1 < 0.55, 0.06, -0.06), 0]), states


def score_states(folder: Path, plate: Plate) -> Scores:
    velocities, states = states_script(plate)
    results, scores = analysed(folder, plate, follow_script(plate, velocities, states == 2)[0]), {}
    for label, slope in (("default slope", {}), ("fitted slope", {"roaming_slope": "fit"})):
        shares = results.states("shares", bin_s=1e6, **slope)[["roaming_share", "dwelling_share", "quiescent_share"]]
        scores[f"Worst state share, {label}"] = np.abs(shares.iloc[0] - np.bincount(states.ravel()) / states.size).max()
    return scores


def score_swimming(folder: Path, plate: Plate) -> Scores:
    """Four worms in a row, from 0.8 to 3 Hz, swim backwards for 5 s in every 20."""
    plate = dataclasses.replace(
        plate, worm_count=4, frame_shape=(round(1.6 * plate.worm_length) // 2 * 2, 6 * round(plate.worm_length))
    )
    hertz, is_reversed = np.array([0.8, 1.5, 2.1, 3]), (np.arange(plate.frame_count) / plate.fps + 12) % 20 < 5
    results = analysed(folder, plate, simulate_swimmers(plate, hertz, is_reversed=is_reversed))
    found = (
        results.swimming()
        .set_index("worm_index")
        .loc[results.tracks().groupby("worm_index")["x"].mean().sort_values().index]
    )
    true = {"wave_rate": 60 * hertz, "wave_number": 1 / WAVELENGTH, "reverse_swimming": is_reversed.mean()}
    return {f"Worst {name} (%)": 100 * np.abs(found[name] / value - 1).max() for name, value in true.items()}


def score_all(folder: Path, plate: Plate) -> Scores:
    """`plate` lasts a whole number of minutes."""
    scores: Scores = {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for score in (score_stimuli, score_turns, score_places, score_states, score_swimming):
            scores |= score(folder / score.__name__, plate)
    return scores
