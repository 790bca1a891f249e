"""dask-jobqueue, imported without its side effect.

Its import makes Ctrl-C exit silently with status 0, and fails outside the main thread in the attempt.
"""

from unittest import mock

with mock.patch("signal.signal"):
    from dask_jobqueue.slurm import SLURMCluster, SLURMJob

__all__ = ["SLURMCluster", "SLURMJob"]
