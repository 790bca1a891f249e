"""`chunkworm.run`: the command's work for one recording, from Python."""

import os
from pathlib import Path
from typing import Any

from chunkworm.formats.params_file import load_params
from chunkworm.params import Params
from chunkworm.pipeline.analysis import analyse
from chunkworm.pipeline.cluster import open_runner
from chunkworm.pipeline.notices import announce_differences
from chunkworm.pipeline.paths import absolute
from chunkworm.pipeline.plan import Request
from chunkworm.pipeline.progress import Reporter
from chunkworm.pipeline.result import RunResult
from chunkworm.pipeline.sources import identify


def run(
    source: str | os.PathLike[str],
    output_dir: str | os.PathLike[str] | None = None,
    params: Params | str | os.PathLike[str] | None = None,
    *,
    start: str | None = None,
    end: str | None = None,
    force: bool = False,
    workers: int | None = None,
    chunk_frames: int | None = None,
    scheduler: Any = None,
) -> RunResult:
    """Analyse one recording, as `chunkworm run` does, and say what was found and written.

    `source` is a video, an image folder, a masked `.hdf5` or a `_skeletons.hdf5`. Without `output_dir`, the files go
    to Tierpsy's `MaskedVideos` and `Results` folders. `params` is a `Params` or the path of a JSON file. `scheduler`
    is a `distributed.Client` or a cluster's address; without it, `workers` threads of this machine do the work.

    Raises `ChunkwormError` with the cause and the remedy. Notes and warnings go to the `chunkworm` logger.

    >>> result = run("plate.mp4", "results", Params(microns_per_pixel=10))  # doctest: +SKIP
    >>> result.counts.tracks  # doctest: +SKIP
    12
    """
    reporter = Reporter()
    if not isinstance(params, Params):
        params = load_params(None if params is None else Path(params), warn=reporter.warn)
    request = Request(params, start, end, force, chunk_frames)
    announce_differences(request, reporter)
    recording = identify(absolute(source))
    outputs = recording.outputs(None if output_dir is None else absolute(output_dir))
    with open_runner(workers, scheduler, reporter) as runner:
        return analyse(recording, outputs, request, runner)
