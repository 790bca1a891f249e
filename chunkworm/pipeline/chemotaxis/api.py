"""`chunkworm.run_chemotaxis`: the work of `chunkworm chemotaxis`, from Python."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from chunkworm.pipeline.progress import Reporter


def run_chemotaxis(
    inputs: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | None,
    output_dir: str | os.PathLike[str],
    params: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    *,
    plots: bool = True,
    workers: int | None = None,
) -> dict[str, Path]:
    """Measure pirouettes and weathervaning as `chunkworm chemotaxis` does, and give the files written, by name.

    Each input is a plate: a `_skeletons.hdf5` or `_featuresN.hdf5`, a WCON file, a text file of track_analyzer's, or a
    table with the columns T, X and Y. With `None`, the parameter `files` lists them. `params` is a mapping or the path
    of a JSON file. Paths in a file are relative to it, and those in a mapping to the working directory.

    Raises `ChunkwormError` with the cause and the remedy. Notes and warnings go to the `chunkworm` logger.

    >>> assay = {"plate_format": "1point", "peakX": 30, "peakY": 25, "gradient": "geometrical"}
    >>> files = run_chemotaxis(["a_skeletons.hdf5", "b_skeletons.hdf5"], "chemotaxis", assay)  # doctest: +SKIP
    >>> pandas.read_csv(files["indices.csv"]).iloc[-1]["WVIndex"]  # doctest: +SKIP
    9.7
    """
    from chunkworm.formats.chemotaxis.params_file import load_settings
    from chunkworm.pipeline.chemotaxis.analysis import analyse

    reporter = Reporter()
    settings = load_settings(params, warn=reporter.warn)
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs or ())
    return analyse(paths, output_dir, settings, reporter, plots=plots, workers=workers).files
