"""Tracks, skeletons and behavioural features of *C. elegans* from video.

The names in `__all__` are the public API. Submodules are internal, but for the few names that the manual imports.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from chunkworm.errors import ChunkwormError
    from chunkworm.params import Params
    from chunkworm.pipeline.api import run, run_batch
    from chunkworm.pipeline.chemotaxis.api import run_chemotaxis
    from chunkworm.pipeline.cluster.options import SlurmOptions
    from chunkworm.pipeline.result import RunResult
    from chunkworm.results.feature_steps import (
        compute_curvature,
        compute_features,
        compute_openworm_features,
        count_bends,
        orient_skeletons,
    )
    from chunkworm.results.reading import Results, open_results
    from chunkworm.results.tracking_steps import (
        Skeleton,
        find_blobs,
        link_blobs,
        mask_frames,
        skeleton_from_contour,
        skeleton_from_mask,
    )
    from chunkworm.rigs.swimming import Swimming
    from chunkworm.video import open_video

__version__ = "0.2.1"
__all__ = [
    "ChunkwormError",
    "Params",
    "Results",
    "RunResult",
    "Skeleton",
    "SlurmOptions",
    "Swimming",
    "__version__",
    "compute_curvature",
    "compute_features",
    "compute_openworm_features",
    "count_bends",
    "find_blobs",
    "link_blobs",
    "mask_frames",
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
    "ChunkwormError": "errors",
    "Params": "params",
    "Results": "results.reading",
    "RunResult": "pipeline.result",
    "Skeleton": "results.tracking_steps",
    "SlurmOptions": "pipeline.cluster.options",
    "Swimming": "rigs.swimming",
    "compute_curvature": "results.feature_steps",
    "compute_features": "results.feature_steps",
    "compute_openworm_features": "results.feature_steps",
    "count_bends": "results.feature_steps",
    "find_blobs": "results.tracking_steps",
    "link_blobs": "results.tracking_steps",
    "mask_frames": "results.tracking_steps",
    "open_results": "results.reading",
    "open_video": "video",
    "orient_skeletons": "results.feature_steps",
    "run": "pipeline.api",
    "run_batch": "pipeline.api",
    "run_chemotaxis": "pipeline.chemotaxis.api",
    "skeleton_from_contour": "results.tracking_steps",
    "skeleton_from_mask": "results.tracking_steps",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `import chunkworm` and `--help` stay quick."""
    if name not in _HOMES:
        raise AttributeError(f"module 'chunkworm' has no attribute {name!r}")
    return getattr(import_module(f"chunkworm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
