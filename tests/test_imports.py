"""Imports point one way, the science knows nothing of files or scheduling, and starting is cheap."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "chunkworm"

LAYERS = (
    {"core"},
    {"engine"},
    {"formats"},
    {"video"},
    {"tracking", "rigs", "features"},
    {"assays", "workflow", "results", "report", "simulate", "arrays", "lazy"},
    {"viewer"},
    {"cli"},
    {"__init__", "__main__"},
)
LEVELS = {part: level for level, parts in enumerate(LAYERS) for part in parts}
TOPICS = {*LAYERS[4], "assays"}
NOT_FOR_SCIENCE = {"dask", "distributed", "h5py", "zarr", "av", "tifffile", "rich", "typer", "matplotlib"}


def imported_names(path):
    """Dotted names, including those imported inside functions."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import, which the kernels' cache does not follow"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.fixture(scope="module")
def imports():
    """Each import in the package: its file, the top-level part that the file is in, and the split name."""
    files = [path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py")]
    return [
        (file.as_posix(), file.parts[0].removesuffix(".py"), name.split("."))
        for file in files
        for name in imported_names(PACKAGE / file)
    ]


def test_every_part_has_a_layer():
    assert {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")} == set(LEVELS)


def test_imports_point_one_way(imports):
    own = [(file, part, name[1]) for file, part, name in imports if name[0] == "chunkworm" and name[1] != "__version__"]
    assert {(file, target) for file, part, target in own if LEVELS[target] > LEVELS[part]} == {
        ("formats/wcon.py", "results")
    }


def test_the_science_imports_no_files_scheduling_or_terminal(imports):
    """In a topic, only `files` and `stages` may."""
    science = [
        (file, name)
        for file, part, name in imports
        if part in {"core", *TOPICS} and not {"files", "stages"} & set(file.removesuffix(".py").split("/"))
    ]
    assert {(file, name[0]) for file, name in science if name[0] in NOT_FOR_SCIENCE} == set()
    outside = {"engine", "formats", "video", "files", "stages"}
    assert {(file, *name) for file, name in science if name[0] == "chunkworm" and outside & set(name[1:-1])} == set()


def test_no_mocks_are_shipped(imports):
    assert [file for file, _, name in imports if name[0] == "unittest"] == []


def test_the_dependencies_are_what_the_package_imports(imports):
    def names(requirements):
        return {re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-") for requirement in requirements}

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    libraries = {name[0] for _, _, name in imports} - sys.stdlib_module_names - {"chunkworm"}
    extras = project["optional-dependencies"]
    providers = packages_distributions()
    used = names(provider for library in libraries for provider in providers.get(library, [library]))
    assert used - names(extras["cluster"] + extras["parquet"]) == names(project["dependencies"])


@pytest.mark.parametrize(
    "arguments",
    [("-c", "import chunkworm"), ("-m", "chunkworm", "--help"), ("-m", "chunkworm", "run", "--help")],
    ids=" ".join,
)
def test_starting_imports_nothing_heavy(arguments):
    done = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "chunkworm" in loaded
    assert loaded & {"numba", "dask", "distributed", "numpy", "h5py", "av", "cv2"} == set()
