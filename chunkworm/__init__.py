"""Tracks, skeletons and behavioural features of *C. elegans* from video.

The names in `__all__` are the public API. Submodules are internal, but for the few names that the manual imports.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from chunkworm import lazy
    from chunkworm.arrays import (
        Skeleton,
        compute_curvature,
        compute_features,
        compute_openworm_features,
        count_bends,
        find_blobs,
        link_blobs,
        mask_frames,
        orient_skeletons,
        skeleton_from_contour,
        skeleton_from_mask,
    )
    from chunkworm.assays.chemotaxis.stages.analysis import run_chemotaxis
    from chunkworm.assays.swimming.bends import Swimming
    from chunkworm.core.errors import ChunkwormError
    from chunkworm.core.params import Params
    from chunkworm.engine.cluster.options import SlurmOptions
    from chunkworm.results.comparing.comparison import Comparison
    from chunkworm.results.comparing.running import compare
    from chunkworm.results.experiment import Experiment, open_experiment
    from chunkworm.results.reading import Results, open_results
    from chunkworm.video import open_video
    from chunkworm.workflow.api import run, run_batch
    from chunkworm.workflow.result import RunResult

__version__ = "0.3.0"
__all__ = [
    "ChunkwormError",
    "Comparison",
    "Experiment",
    "Params",
    "Results",
    "RunResult",
    "Skeleton",
    "SlurmOptions",
    "Swimming",
    "__version__",
    "compare",
    "compute_curvature",
    "compute_features",
    "compute_openworm_features",
    "count_bends",
    "find_blobs",
    "lazy",
    "link_blobs",
    "mask_frames",
    "open_experiment",
    "open_results",
    "open_video",
    "orient_skeletons",
    "run",
    "run_batch",
    "run_chemotaxis",
    "skeleton_from_contour",
    "skeleton_from_mask",
]

_HOMES = {
    "ChunkwormError": "core.errors",
    "Comparison": "results.comparing.comparison",
    "Experiment": "results.experiment",
    "Params": "core.params",
    "Results": "results.reading",
    "RunResult": "workflow.result",
    "Skeleton": "arrays",
    "SlurmOptions": "engine.cluster.options",
    "Swimming": "assays.swimming.bends",
    "compare": "results.comparing.running",
    "compute_curvature": "arrays",
    "compute_features": "arrays",
    "compute_openworm_features": "arrays",
    "count_bends": "arrays",
    "find_blobs": "arrays",
    "link_blobs": "arrays",
    "mask_frames": "arrays",
    "open_experiment": "results.experiment",
    "open_results": "results.reading",
    "open_video": "video",
    "orient_skeletons": "arrays",
    "run": "workflow.api",
    "run_batch": "workflow.api",
    "run_chemotaxis": "assays.chemotaxis.stages.analysis",
    "skeleton_from_contour": "arrays",
    "skeleton_from_mask": "arrays",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `import chunkworm` and `--help` stay quick."""
    if name == "lazy":
        return import_module("chunkworm.lazy")
    if name not in _HOMES:
        raise AttributeError(f"module 'chunkworm' has no attribute {name!r}")
    return getattr(import_module(f"chunkworm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
