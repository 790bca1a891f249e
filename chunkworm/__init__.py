"""Tracks, skeletons and behavioural features of *C. elegans* from video.

The names in `__all__` are the public API; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from chunkworm.errors import ChunkwormError
    from chunkworm.params import Params
    from chunkworm.pipeline.api import run, run_batch
    from chunkworm.pipeline.cluster.options import SlurmOptions
    from chunkworm.pipeline.result import RunResult
    from chunkworm.video import open_video

__version__ = "0.1.0"
__all__ = ["ChunkwormError", "Params", "RunResult", "SlurmOptions", "__version__", "open_video", "run", "run_batch"]

_HOMES = {
    "ChunkwormError": "errors",
    "Params": "params",
    "RunResult": "pipeline.result",
    "SlurmOptions": "pipeline.cluster.options",
    "open_video": "video",
    "run": "pipeline.api",
    "run_batch": "pipeline.api",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `import chunkworm` and `--help` stay quick."""
    if name not in _HOMES:
        raise AttributeError(f"module 'chunkworm' has no attribute {name!r}")
    return getattr(import_module(f"chunkworm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
