"""The one-node SLURM that `.ci/slurm` starts."""

import importlib.util
import os
import subprocess

import pytest

HAS_EXTRA = all(map(importlib.util.find_spec, ("dask_jobqueue", "bokeh", "cryptography")))
ON_LOOPBACK = ["--slurm", "--slurm-interface", "lo"]


def need_slurm():
    if not HAS_EXTRA:
        pytest.skip("needs the cluster extra")
    if not os.environ.get("CHUNKWORM_TEST_SLURM"):
        pytest.skip("needs a one-node SLURM on loopback: run `source .ci/slurm` first")


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def living_jobs(name):
    return ask("squeue", f"--name={name}", "--noheader", "--format=%i", "--states=PENDING,RUNNING").split()
