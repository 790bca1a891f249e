"""`chunkworm.run` and `chunkworm.run_batch`: the command's work, from Python."""

import dataclasses
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle

from chunkworm.core.errors import UsageError
from chunkworm.core.params import Params
from chunkworm.engine.cluster import SlurmOptions, open_runner
from chunkworm.engine.progress import Reporter
from chunkworm.formats.folders import absolute
from chunkworm.formats.regions import with_regions_read
from chunkworm.formats.settings import load_params
from chunkworm.video.dask_arrays import futures_in
from chunkworm.video.segmentation import Segmenter
from chunkworm.workflow.analysis import analyse, check_request
from chunkworm.workflow.batch.collecting import BatchInputs, check_outputs_differ, collect_batch
from chunkworm.workflow.batch.running import run_items
from chunkworm.workflow.batch.search import Patterns
from chunkworm.workflow.catalogue import stages_named
from chunkworm.workflow.request import Request, announce_differences
from chunkworm.workflow.result import RunResult
from chunkworm.workflow.sources import Source, identify, identify_array
from chunkworm.workflow.tuning import with_shared_estimate

if TYPE_CHECKING:
    import dask.array as da
    import numpy as np
    import zarr


def run(
    source: "str | os.PathLike[str] | np.ndarray | da.Array | zarr.Array",
    output_dir: str | os.PathLike[str] | None = None,
    params: Params | str | os.PathLike[str] | None = None,
    *,
    name: str | None = None,
    segmenter: Segmenter | None = None,
    masks: "str | os.PathLike[str] | np.ndarray | da.Array | zarr.Array | None" = None,
    estimate: bool | None = None,
    start: str | None = None,
    end: str | None = None,
    outputs: str | Iterable[str] | None = None,
    force: bool = False,
    workers: int | None = None,
    chunk_frames: int | None = None,
    scheduler: Any = None,
    slurm: SlurmOptions | None = None,
) -> RunResult:
    """Analyse one recording, as `chunkworm run` does.

    What is finished is skipped, and an interrupted run carries on. No log file is written: notes and warnings go to
    the `chunkworm` logger.

    Parameters
    ----------
    source : path or array
        A video, a folder of images, a masked `.hdf5`, a `_skeletons.hdf5` or a WCON file. It may also be a NumPy,
        Dask or zarr array of shape (frames, height, width) or (frames, height, width, 3), which needs `output_dir`
        and `name`.
    output_dir : path, optional
        The folder for all files. Without it, they go to the folders `MaskedVideos` and `Results`, as in Tierpsy.
    params : Params or path, optional
        The parameters, or a JSON file of them. Those that it leaves out have Tierpsy's defaults, unless `estimate`
        is true. Without `params`, all are estimated from the recording.
    name : str, optional
        What the names of the output files start with. The default is the name of the recording.
    segmenter : callable, optional
        A function that finds the worms, in place of chunkworm's thresholds. It is called with a few consecutive
        frames, uint8 of shape (n, height, width), perhaps from several threads at once. It returns boolean or label
        images of the same shape, with 0 for the background.
    masks : path or array, optional
        Such images that you made earlier, one for each frame.
    estimate : bool, optional
        Whether to estimate the parameters that `params` leaves out. The default is to do so only without `params`.
    start : str, optional
        The first step to run, by Tierpsy's name, such as "TRAJ_CREATE". It is not a time: for a part of the
        recording, set the parameters `start_time` and `stop_time`.
    end : str, optional
        The last step to run, such as "INT_SKE_ORIENT".
    outputs : str or iterable of str, optional
        The files to write: any of "masked", "subsample", "skeletons", "intensities" and "features". The default is all.
    force : bool
        Whether to redo finished steps, and replace any file that is in the way. Tracking again discards manual edits.
    workers : int, optional
        The number of cores to use on this machine. The default is all.
    chunk_frames : int, optional
        The number of frames in a task. It changes speed and memory, but never the results.
    scheduler : distributed.Client or str, optional
        A running Dask cluster to use: its client, its address or its scheduler file.
    slurm : SlurmOptions, optional
        The jobs to submit to SLURM, in place of using this machine's cores.

    Returns
    -------
    RunResult
        What was found, and which files were written.

    Raises
    ------
    ChunkwormError
        If the recording cannot be analysed. The message gives the cause and the remedy.

    Examples
    --------
    Analyse the first two seconds, with Tierpsy's defaults:

    >>> import chunkworm
    >>> result = chunkworm.run("plate.mp4", "first_seconds", chunkworm.Params(microns_per_pixel=10, stop_time=2))
    >>> result.status, result.counts.frames, result.counts.tracks
    ('done', 50, 2)
    """
    reporter = Reporter()
    request = checked_request(
        params,
        _estimates(params, estimate),
        start,
        end,
        force,
        chunk_frames,
        reporter,
        isinstance(params, Params),
        outputs,
    )
    masks = absolute(masks) if isinstance(masks, str | os.PathLike) else masks
    recording = _identify(source, name, output_dir, request.params.join_parts).segmented(segmenter, masks)
    if segmenter is not None and (scheduler is not None or slurm is not None):
        _check_can_be_sent(segmenter)
    if (futures_in(source) or futures_in(masks)) and scheduler is None:
        raise UsageError("The array was persisted on a cluster. Give that cluster's client as scheduler=.")
    paths = recording.outputs(None if output_dir is None else absolute(output_dir))
    with open_runner(workers, scheduler, reporter, slurm) as runner:
        return analyse(recording, paths, request, runner)


def run_batch(
    sources: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    output_dir: str | os.PathLike[str] | None = None,
    params: Params | str | os.PathLike[str] | None = None,
    *,
    include: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    estimate: bool | None = None,
    share_estimate: bool = False,
    start: str | None = None,
    end: str | None = None,
    outputs: str | Iterable[str] | None = None,
    force: bool = False,
    workers: int | None = None,
    chunk_frames: int | None = None,
    scheduler: Any = None,
    slurm: SlurmOptions | None = None,
) -> list[RunResult]:
    """Analyse many recordings, several at a time. Each gets a log file beside its results.

    Parameters
    ----------
    sources : path or iterable of paths
        Recordings, folders to search with their subfolders, and `.txt` lists of those.
    output_dir : path, optional
        The folder for all files. Without it, subfolders are mirrored in `MaskedVideos` and `Results`, as in Tierpsy.
    params : Params or path, optional
        The parameters, as for `run`.
    include : str or iterable of str
        Patterns such as "*.avi". In a folder, only the names that match are taken.
    exclude : str or iterable of str
        Patterns of the names to leave out.
    estimate : bool, optional
        Whether to estimate the parameters that `params` leaves out. The default is to do so only without `params`.
    share_estimate : bool
        Whether all recordings get one estimate, so that they stay comparable.
    start, end : str, optional
        The first and the last step to run, as for `run`.
    outputs : str or iterable of str, optional
        The files to write, as for `run`.
    force : bool
        Whether to redo finished steps, and replace any file that is in the way. Tracking again discards manual edits.
    workers, chunk_frames : int, optional
        The number of cores, and of frames in a task, as for `run`.
    scheduler : distributed.Client or str, optional
        A running Dask cluster to use.
    slurm : SlurmOptions, optional
        The jobs to submit to SLURM.

    Returns
    -------
    list of RunResult
        One for each recording, in the order found, and then one for each path that was left out or does not exist.
        A recording that fails raises no error: its `status` is "failed", and its `reason` says why.

    Raises
    ------
    ChunkwormError
        Before any work, if a parameter is wrong or two recordings would share an output file.

    Examples
    --------
    >>> import chunkworm
    >>> results = chunkworm.run_batch(["plate.mp4", "missing.mp4"], "batch", chunkworm.Params(stop_time=1))
    >>> [(result.source.name, result.status) for result in results]
    [('plate.mp4', 'done'), ('missing.mp4', 'failed')]
    """
    reporter = Reporter()
    request = checked_request(
        params,
        share_estimate or _estimates(params, estimate),
        start,
        end,
        force,
        chunk_frames,
        reporter,
        isinstance(params, Params),
        outputs,
    )
    selection = BatchInputs(
        inputs=[absolute(each) for each in _several(sources)],
        patterns=Patterns(_several(include), _several(exclude)),
        output=None if output_dir is None else absolute(output_dir),
        joins=request.params.join_parts,
    )
    batch = collect_batch(selection, reporter)
    check_outputs_differ(batch.items)
    for result in batch.settled:
        _warn_of_failure(result)
    if not batch.items:
        return batch.settled
    if share_estimate:
        request = with_shared_estimate([(item.source, item.outputs) for item in batch.items], request, reporter)
    with open_runner(workers, scheduler, reporter, slurm) as runner:
        return run_items(batch.items, request, runner, on_result=_warn_of_failure) + batch.settled


def checked_request(
    params: Params | str | os.PathLike[str] | None,
    estimates: bool,
    start: str | None,
    end: str | None,
    force: bool,
    chunk_frames: int | None,
    reporter: Reporter,
    insists_on_rate: bool = False,
    outputs: str | Iterable[str] | None = None,
) -> Request:
    """Refuse what is wrong for every recording, and announce what is handled differently from Tierpsy."""
    insists_on_rate = insists_on_rate or estimates
    if not isinstance(params, Params):
        params = load_params(None if params is None else Path(params), warn=reporter.warn)
    if min(params.dish_diameter_mm, params.microns_per_pixel) > 0:
        raise UsageError("dish_diameter_mm and microns_per_pixel both give the scale. Leave one out.")
    insists_on_rate &= params.expected_fps > 0
    request = Request(
        with_regions_read(params),
        start,
        end,
        force,
        chunk_frames,
        estimates,
        None,
        stages_named(outputs),
        insists_on_rate,
    )
    check_request(request)
    announce_differences(request, reporter)
    return request


def _identify(source: Any, name: str | None, output_dir: object, joins: bool) -> Source:
    if name is not None and (
        not isinstance(name, str) or not re.fullmatch(r'[^\x00-\x1f/\\:*?"<>|.][^\x00-\x1f/\\:*?"<>|]*', name)
    ):
        raise UsageError(
            f"name={name!r} cannot start a file's name. Give plain text such as 'plate_1', with no folder."
        )
    if isinstance(source, str | os.PathLike):
        recording = identify(absolute(source), joins)
        if name is not None and not recording.has_frames:
            raise UsageError(f"Results keep the name of {recording.path.name}. Leave name= out.")
        return dataclasses.replace(recording, name=name or recording.name)
    if name is None or output_dir is None:
        raise UsageError("An array has no name or folder. Give both: run(frames, 'results', name='plate_1').")
    return identify_array(source, name)


def _check_can_be_sent(segmenter: Segmenter) -> None:
    try:
        cloudpickle.dumps(segmenter)
    except Exception as error:
        raise UsageError(
            f"The segmenter cannot be sent to the cluster ({error}). Let it load its model itself, when first called."
        ) from error


def _estimates(params: object, estimate: bool | None) -> bool:
    return params is None if estimate is None else estimate


def _several(values: Any) -> list[Any]:
    return [values] if isinstance(values, str | os.PathLike) else list(values)


def _warn_of_failure(result: RunResult) -> None:
    if result.status == "failed":
        Reporter().warn(result.reason)
