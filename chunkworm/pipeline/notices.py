"""Tells users which of their settings this version handles differently from Tierpsy, or not at all."""

from chunkworm.pipeline.progress import Reporter
from chunkworm.pipeline.request import AVAILABLE_STEPS, Request

_NETWORK_KEYS = {"nn_filter_to_use", "path_to_custom_pytorch_model", "use_nn_food_cnt"}


def announce_differences(request: Request, reporter: Reporter) -> None:
    params = request.params
    if _NETWORK_KEYS & params.model_fields_set:
        instead = "all tracks are kept" if params.nn_filter_to_use == "none" else "worms are told by shape and motion"
        reporter.note(f"No neural network is run: {instead}.")
    if missing := [step for step in request.steps if step not in AVAILABLE_STEPS]:
        reporter.warn(f"This version cannot run {', '.join(missing)}; the other steps go ahead.")
