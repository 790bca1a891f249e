"""Failures that users can mend. Each message names the cause and the remedy, and is shown without a traceback."""


class ChunkwormError(Exception):
    """An input could not be analysed. The command exits with status 1."""


class UsageError(ChunkwormError):
    """A flag or parameter is wrong, so no work was started. The command exits with status 2."""


class ClusterError(ChunkwormError):
    """The cluster failed, and not the input, so finished chunks are kept for the next run."""


class RefusedError(ChunkwormError):
    """The output files, as they stand, forbid the run. Nothing was done, so nothing is logged."""
