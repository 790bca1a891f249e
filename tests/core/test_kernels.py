import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from chunkworm.core import kernels
from chunkworm.core.kernels import inline_kernel, lean_kernel

TWO_KERNELS = """
import numpy as np
from chunkworm.cli.reporter import terminal_reporter
from chunkworm.tracking.linking.links import label_chains

with terminal_reporter():
    print(label_chains(np.array([-1, 0], np.int64)), label_chains(np.array([-1, -1], np.int32)))
"""


def lines_said(cache):
    environment = os.environ | {"CHUNKWORM_CACHE_DIR": str(cache), "NUMBA_DISABLE_JIT": "0"}
    done = subprocess.run([sys.executable, "-c", TWO_KERNELS], env=environment, capture_output=True, text=True)
    assert done.stdout == "[0 0] [0 1]\n", done.stderr
    return done.stderr.splitlines()


def test_compiling_is_announced_once_and_loading_is_not(tmp_path):
    (line,) = lines_said(tmp_path)
    assert line.startswith("Compiling kernels") and "kept" in line
    assert lines_said(tmp_path) == []


def test_processes_that_start_together_compile_each_kernel_once(tmp_path):
    count = "print(sum(label_chains.stats.cache_misses.values()))"
    environment = os.environ | {"CHUNKWORM_CACHE_DIR": str(tmp_path), "NUMBA_DISABLE_JIT": "0"}
    command = [sys.executable, "-c", TWO_KERNELS + count]
    workers = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    assert sum(int(worker.communicate()[0].split()[-1]) for worker in workers) == 2


def test_without_a_cache_the_line_says_how_to_get_one(tmp_path):
    (tmp_path / "file").touch()
    (line,) = lines_said(tmp_path / "file" / "cache")
    assert "every run" in line and "CHUNKWORM_CACHE_DIR" in line


def test_a_lean_kernel_may_not_return_an_array():
    def first_row(table: np.ndarray) -> np.ndarray:
        return table[0]

    for decorator in (lean_kernel, inline_kernel):
        with pytest.raises(AssertionError, match="twice"):
            decorator(first_row)


def test_kernels_work_with_a_numba_that_lacks_the_private_parts(monkeypatch):
    monkeypatch.setattr(kernels, "_numba_part", lambda *_: None)
    monkeypatch.setattr(kernels, "_cache_folder", lambda _: None)

    def total(values):
        return values.sum()

    assert kernels.lean_options(total) == {}
    assert [each(total)(np.arange(4)) for each in (kernels.kernel, kernels.lean_kernel)] == [6, 6]
    kernels._compile_once_per_machine(SimpleNamespace(), Path("never opened"))
