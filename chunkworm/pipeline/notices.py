"""Tells users which of their settings this version handles differently from Tierpsy, or not at all."""

from pathlib import Path

from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.recording import read_food_contour
from chunkworm.params import keeps_all_tracks
from chunkworm.pipeline.progress import Reporter
from chunkworm.pipeline.request import AVAILABLE_STEPS, Request

_NETWORK_KEYS = {"nn_filter_to_use", "path_to_custom_pytorch_model", "use_nn_food_cnt"}


def announce_differences(request: Request, reporter: Reporter) -> None:
    params = request.params
    if _NETWORK_KEYS & params.model_fields_set:
        instead = "all tracks are kept" if keeps_all_tracks(params) else "worms are told by shape and motion"
        reporter.note(f"No neural network is run: {instead}.")
    if missing := [step for step in request.steps if step not in AVAILABLE_STEPS]:
        reporter.warn(f"This version cannot run {', '.join(missing)}; the other steps go ahead.")


def announce_missing_food(skeletons_file: Path, request: Request, reporter: Reporter) -> None:
    """For an input that is past FOOD_CNT, since a skeletons file is never added to."""
    if "FOOD_CNT" in request.steps:
        with open_hdf5(skeletons_file) as file:
            has_food = read_food_contour(file) is not None
        outcome = "the one that it holds is used" if has_food else "it holds none, so the food features are NaN"
        reporter.warn(f"No lawn is added to {skeletons_file.name}: {outcome}. For that, give the video or masked file.")
