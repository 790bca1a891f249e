"""Failures that users can mend. Each message names the cause and the remedy, and is shown without a traceback."""


class ChunkwormError(Exception):
    """A failure that the user can mend, such as an unreadable input or a wrong parameter.

    The message names the cause and the remedy. The command shows it without a traceback, and exits with status 1,
    or with status 2 if a flag or a parameter is wrong.

    Examples
    --------
    >>> import chunkworm
    >>> try:
    ...     chunkworm.Params(mask_min_area=500, mask_max_area=100)
    ... except chunkworm.ChunkwormError as error:
    ...     print(error)
    mask_min_area is above mask_max_area, so nothing would be kept. Lower it.
    """


class UsageError(ChunkwormError):
    """A flag or parameter is wrong, so no work was started. The command exits with status 2."""


class ClusterError(ChunkwormError):
    """The cluster failed, and not the input, so finished chunks are kept for the next run."""


class RefusedError(ChunkwormError):
    """The output files, as they stand, forbid the run. Nothing was done, so nothing is logged."""
