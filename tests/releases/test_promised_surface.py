"""Every name, argument, command, flag and route of an earlier release still exists.

`python tests/releases/test_promised_surface.py > tests/releases/VERSION.txt` records a release's.
"""

import inspect
import pkgutil
from pathlib import Path

import pytest
import typer

import chunkworm
from chunkworm.cli import tierpsy_flags
from chunkworm.cli.app import app
from chunkworm.viewer import server as viewer

IN_THE_MANUAL = (
    "formats.wcon.read_tracks",
    *(f"simulate.{name}" for name in ("Plate", "body_widths", "render", "write_plate", "write_video")),
    "simulate.chemotaxis.Assay",
    "simulate.chemotaxis.simulate_crawl",
    "simulate.lawn.write_lawn_plate",
    "simulate.stage.write_stage_recording",
    "video.open_video",
    "video.read_timestamps",
)


def arguments(function):
    """Each name; also `name@place` if it may be given by position, and `name=` if it may be left out."""
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        yield name
        if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}@{place}"
        if parameter.default is not parameter.empty:
            yield f"{name}="


def python_names():
    for name in (*chunkworm.__all__, *IN_THE_MANUAL):
        value = pkgutil.resolve_name(f"chunkworm.{name}")
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        yield f"chunkworm.{name}", arguments(value) if callable(value) and not is_error else ()
        bases = [base for base in getattr(value, "__mro__", ()) if base.__module__.startswith("chunkworm")]
        for member in dict.fromkeys(member for base in bases for member in vars(base)):
            if not member.startswith(("_", "model_")):  # the latter are pydantic's
                method = getattr(value, member)
                yield f"chunkworm.{name}.{member}", arguments(method) if inspect.isroutine(method) else ()


def commands():
    def flags(command):
        return [flag for each in command.params for flag in (*each.opts, *each.secondary_opts) if flag[0] == "-"]

    group = typer.main.get_command(app)
    yield "chunkworm", flags(group)
    for name, command in group.commands.items():
        more = tierpsy_flags._parser()._option_string_actions if name == "run" else ()
        yield f"chunkworm {name}", [*flags(command), *more]


def routes():
    """Each with the keys of its query or body."""
    keys = {name: model.model_fields for _, name, model, _ in viewer._ENDPOINTS}
    page, mount = viewer.create_app(None, "TOKEN")._app.routes
    for path, route in [(page.path, page), *((mount.path + route.path, route) for route in mount.routes)]:
        for method in route.methods - {"HEAD"}:
            yield f"{method} {path}", keys.get(path.rpartition("/")[2], ())


def surface():
    return {name: list(words) for name, words in (*python_names(), *commands(), *routes())}


@pytest.mark.parametrize("record", sorted(Path(__file__).parent.glob("*.txt")), ids=lambda path: path.stem)
def test_nothing_that_was_promised_is_gone(record):
    lines = (line.partition(" | ") for line in record.read_text(encoding="utf-8").splitlines())
    promised, current = {name: words.split() for name, _, words in lines}, surface()
    assert {"chunkworm.run", "chunkworm run", "GET /"} <= promised.keys()
    assert [name for name in promised if name not in current] == []
    assert [(name, word) for name, words in promised.items() for word in words if word not in current[name]] == []


if __name__ == "__main__":
    for name, words in surface().items():
        print(f"{name} | {' '.join(words)}" if words else name)
