"""The stages that write a recording's files, and the making of those that follow the skeletons file."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from chunkworm.core.errors import UsageError
from chunkworm.core.params import Params
from chunkworm.engine.execution import Execution, Given
from chunkworm.engine.runner import Runner
from chunkworm.engine.stage import Stage
from chunkworm.engine.store import WorkStore
from chunkworm.features.openworm.stages.output import MANUAL, OPENWORM
from chunkworm.features.stages import CALIBRATION, SKELETONS_FILE, given_skeletons
from chunkworm.features.tierpsy.stages.output import FEATURES
from chunkworm.formats.calibration import Calibration, calibration_path, read_calibration
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.report.stages import REPORT
from chunkworm.results.wcon.stages.exporting import EXPORTED_FILE, WCON
from chunkworm.tracking.stages.outputs import INTENSITIES, MASKED, SKELETONS, SUBSAMPLE
from chunkworm.workflow.paths import Outputs

FEATURE_FILES = (FEATURES, OPENWORM, MANUAL)
DERIVED = (*FEATURE_FILES, WCON)
OUTPUT_STAGES = (MASKED, SUBSAMPLE, SKELETONS, INTENSITIES, REPORT, *DERIVED)
_TRACKING = (SKELETONS, REPORT)  # the report is the run's check on itself
_OUTPUT_NAMES = {
    "masked": (MASKED,),
    "subsample": (SUBSAMPLE,),
    "skeletons": _TRACKING,
    "report": _TRACKING,
    "intensities": (*_TRACKING, INTENSITIES),
    "features": (*_TRACKING, *DERIVED),
    "all": OUTPUT_STAGES,
}


def stages_named(outputs: str | Iterable[str] | None) -> tuple[Stage[Any], ...]:
    """Those that write the outputs that a user names, and what these are made from."""
    if outputs is None:
        return OUTPUT_STAGES
    text = outputs if isinstance(outputs, str) else ",".join(map(str, outputs))
    names = [
        {"featuresn": "features", "mask": "masked"}.get(name, name) for name in re.findall(r"[^\s,;]+", text.lower())
    ]
    if not names or (unknown := [name for name in names if name not in _OUTPUT_NAMES]):
        fault = f"names no output called {unknown[0]!r}" if names else "is empty"
        raise UsageError(
            f"--outputs {fault}. Choose from {', '.join(_OUTPUT_NAMES)}, as in --outputs skeletons,features."
        )
    return tuple(stage for stage in OUTPUT_STAGES if any(stage in _OUTPUT_NAMES[name] for name in names))


def is_derived(stage: Stage[Any]) -> bool:
    """Whether its file is made from a finished one, and not with the tracking."""
    return SKELETONS_FILE in stage.lineage or EXPORTED_FILE in stage.lineage


def origin_of(
    stage: Stage[Any], skeletons_file: Path, outputs: Outputs, params: Params, is_there: Callable[[Path], bool]
) -> Path:
    """The file that a derived one is made from. An export takes the analysis's own feature file, if it has one."""
    if EXPORTED_FILE not in stage.lineage:
        return skeletons_file
    is_only_export = params.steps == stage.steps
    paths = [outputs.of(each) for each in (OPENWORM, FEATURES, MANUAL) if each.is_on(params.steps) or is_only_export]
    return next(filter(is_there, paths), skeletons_file)


def calibration_of(origin: Path, results_folder: Path) -> Calibration:
    if not any(calibration_path(origin, folder).is_file() for folder in (results_folder, None)):
        return Calibration()
    with open_hdf5(origin) as file:
        return read_calibration(file, results_folder)


def write_derived(
    stage: Stage[Any], origin: Path, path: Path, stamp: dict[str, str], params: Params, store: WorkStore, runner: Runner
) -> None:
    """Make one file from `origin`, using what an earlier try left in `store`."""
    given: dict[Stage[Any], Given] = {EXPORTED_FILE: Given(origin)}
    if EXPORTED_FILE not in stage.lineage:
        calibration = calibration_of(origin, path.parent)
        given = {SKELETONS_FILE: given_skeletons(origin), CALIBRATION: Given(calibration, repr(calibration))}
    Execution(params, stage.steps, given, store, runner).write({stage: (path, stamp)})
