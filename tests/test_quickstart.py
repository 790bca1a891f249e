import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def quickstart(folder, *arguments, first=""):
    """Run a copy of the script in `folder`, after the code `first`."""
    for name in ("quickstart.py", "pyproject.toml"):
        shutil.copy(ROOT / name, folder)
    code = f"import runpy, sys\n{first}\nrunpy.run_path('quickstart.py', run_name='__main__')"
    return subprocess.run([sys.executable, "-c", code, *arguments], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("minor", [10, 15])
def test_quickstart_refuses_another_python(tmp_path, minor):
    done = quickstart(tmp_path, "demo", first=f"sys.version_info = (3, {minor}, 0)")
    assert done.returncode == 1 and f"needs Python 3.11 to 3.14, and this is 3.{minor}" in done.stderr
    assert not (tmp_path / ".venv").exists()


def test_quickstart_explains_a_python_without_venv(tmp_path):
    (tmp_path / "venv.py").write_text("import os; os.mkdir('.venv'); raise SystemExit('ensurepip is not available')")
    done = quickstart(tmp_path, "test", first="sys.version_info = (3, 12, 0)")
    assert done.returncode == 1 and "python3-venv" in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / ".venv").exists()


def test_quickstart_spares_a_folder_that_is_no_environment(tmp_path):
    (tmp_path / ".venv").mkdir()
    done = quickstart(tmp_path, "demo", first="sys.version_info = (3, 12, 0)")
    assert done.returncode == 1 and "Delete it" in done.stderr and (tmp_path / ".venv").exists()


def test_quickstart_without_an_action_lists_those_in_the_readme(tmp_path):
    done = quickstart(tmp_path)
    assert done.returncode == 2
    for line in ("python quickstart.py demo", "python quickstart.py test"):
        assert line in done.stdout and line in (ROOT / "README.md").read_text(encoding="utf-8")
