"""Windows' shells leave `*.mp4` to the program. Only paths are expanded, so `--include *.mp4` stays a pattern."""

import glob
import os
import sys
from pathlib import Path
from typing import Any, get_args, get_type_hints

from typer.core import TyperCommand

from chunkworm.formats.folders import expand_home


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        rest = super().parse_args(ctx, args)
        if sys.platform == "win32":
            for name, annotation in get_type_hints(self.callback).items():  # typer's own types change with its version
                if not (given := ctx.params.get(name)) or not _holds_paths(annotation):
                    continue
                if isinstance(given, tuple | list):
                    ctx.params[name] = [Path(path) for each in given for path in matching_paths(str(each))]
                elif len(paths := matching_paths(str(given))) == 1:
                    ctx.params[name] = Path(paths[0])
        return rest


def typed_arguments() -> list[str]:
    """With variables and the home folder filled in, which PowerShell does not do for `%NAME%` and `~`."""
    if sys.platform != "win32":
        return sys.argv[1:]
    return [expand_home(os.path.expandvars(word)) for word in sys.argv[1:]]


def matching_paths(pattern: str) -> list[str]:
    """Square brackets are first taken for part of a name, as in `day [1]`. What matches nothing stays as it is."""
    if os.path.lexists(pattern):
        return [pattern]
    spellings = (pattern.replace("[", "[[]"), pattern)
    return next(filter(None, (sorted(glob.glob(each, recursive=True)) for each in spellings)), [pattern])  # noqa: PTH207


def _holds_paths(annotation: object) -> bool:
    return annotation is Path or any(map(_holds_paths, get_args(annotation)))
