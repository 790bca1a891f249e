"""The public API has full docstrings, whose examples run on the one recording that docs/api.md makes."""

import contextlib
import doctest
import inspect
import pkgutil
import re
import shutil

import matplotlib
import pytest
from matplotlib import pyplot

import chunkworm
from tests.test_examples import DOCS, run_examples

LISTED = re.findall(r"^::: (\S+)", (DOCS / "api.md").read_text(encoding="utf-8"), re.MULTILINE)


def with_methods(name):
    value = pkgutil.resolve_name(name)
    yield name, value
    if inspect.ismodule(value):
        yield from ((f"{name}.{member}", getattr(value, member)) for member in value.__all__)
    elif inspect.isclass(value):
        for member, method in inspect.getmembers(value, inspect.isfunction):
            if not member.startswith("_") and method.__module__.startswith("chunkworm"):
                yield f"{name}.{member}", method


DOCUMENTED = dict(pair for name in LISTED for pair in with_methods(name))


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", text, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def test_the_reference_lists_every_public_name():
    assert {f"chunkworm.{name}" for name in chunkworm.__all__} - set(LISTED) == {"chunkworm.__version__"}


@pytest.mark.parametrize("name", [name for name, value in DOCUMENTED.items() if inspect.isfunction(value)])
def test_a_function_describes_each_argument_and_its_result(name):
    text = inspect.getdoc(DOCUMENTED[name])
    described = ", ".join(re.findall(r"^\**(\w[\w, ]*) : ", section(text, "Parameters"), re.MULTILINE))
    assert described == ", ".join(each for each in inspect.signature(DOCUMENTED[name]).parameters if each != "self")
    assert section(text, "Returns")


def test_every_example_runs(tmp_path):
    """One test, so that the recording is analysed once however the tests are spread over processes."""
    matplotlib.use("agg")
    (prepared := tmp_path / "prepared").mkdir()
    with contextlib.chdir(prepared):
        run_examples("api.md")
    runner, faults = doctest.DocTestRunner(), []
    for name, value in DOCUMENTED.items():
        test = doctest.DocTestParser().get_doctest(section(inspect.getdoc(value), "Examples"), {}, name, name, 0)
        if not test.examples or any(each.options.get(doctest.SKIP) for each in test.examples):
            faults.append(f"{name} has no example, or skips one.")
            continue
        with contextlib.chdir(prepared):
            before = set(prepared.iterdir())
            runner.run(test, out=faults.append)
        pyplot.close("all")
        for path in set(prepared.iterdir()) - before:  # so that no example needs another to have run
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert not faults, "\n".join(faults)
