"""The manual's links lead somewhere, its commands exist, and quickstart.py explains what it cannot do."""

import pkgutil
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.workflow.recordings import command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append((name, anchor))
    assert broken == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in read(PAGES[0])] == []


@each_page
def test_the_files_and_modules_named_exist(page):
    paths = re.findall(r"(?<![\w/])(?:benchmarks|chunkworm|pipelines|scripts|tests)/[\w/]+\.(?:py|sh)", read(page))
    paths += [f"benchmarks/{name}.py" for name in re.findall(r"-m benchmarks\.(\w+)", read(page))]
    assert [path for path in paths if not (ROOT / path).is_file()] == []
    for name in re.findall(r"`(chunkworm(?:\.\w+)+)`", read(page)):
        assert name == "chunkworm.STEP" or pkgutil.resolve_name(name)


def test_the_commands_shown_have_their_flags():
    text = "\n".join(map(read, PAGES)).replace("\\\n", " ")
    blocks = "\n".join(re.findall(r"^```(?:sh|console)\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
    lines = re.findall(r"^(?:\$ )?chunkworm (.*)", blocks, re.MULTILINE)
    assert lines
    for line in lines:
        name, *words = shlex.split(line, comments=True)
        usage = command(name, "--help")
        assert usage.status == 0, line
        flags = {word.partition("=")[0] for word in words if re.fullmatch(r"--?[a-z][\w-]*(=.*)?", word)}
        assert flags <= set(re.findall(r"--?[a-z][\w-]*", usage.out)), line


def quickstart(folder, *arguments, first=""):
    """Run a copy of the script in `folder`, after the code `first`."""
    for name in ("quickstart.py", "pyproject.toml"):
        shutil.copy(ROOT / name, folder)
    code = f"import runpy, sys\n{first}\nrunpy.run_path('quickstart.py', run_name='__main__')"
    return subprocess.run([sys.executable, "-c", code, *arguments], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("minor", [10, 14])
def test_quickstart_refuses_another_python(tmp_path, minor):
    done = quickstart(tmp_path, "demo", first=f"sys.version_info = (3, {minor}, 0)")
    assert done.returncode == 1 and f"needs Python 3.11 to 3.13, and this is 3.{minor}" in done.stderr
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
        assert line in done.stdout and line in read(PAGES[0])
