"""The `chunkworm` command. Each subcommand imports what it needs only when it runs, so `--help` is quick."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

_OBJECTS_PER_COLLECTION = 100_000  # or the many lasting objects that imports make are searched again and again


def main(arguments: Sequence[str] | None = None) -> None:
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    if "numpy" not in sys.modules:  # tasks use one thread each, and idle ones spin at first
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from chunkworm.cli.app import app
    from chunkworm.cli.wildcards import typed_arguments
    from chunkworm.core.errors import ChunkwormError, UsageError
    from chunkworm.formats.text import printable

    _choose_encodings()
    atexit.register(gc.freeze)  # or Python spends time collecting what the exit frees anyway
    try:
        app(typed_arguments() if arguments is None else arguments, prog_name="chunkworm")
    except ChunkwormError as error:
        print(f"Error: {printable(error)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)


def _choose_encodings() -> None:
    """Files and pipes get UTF-8 unless another encoding is asked for. Windows' own lacks signs such as ≤ and π."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_settled = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            # A name that the terminal cannot spell is no failure.
            stream.reconfigure(encoding=None if is_settled else "utf-8", errors="backslashreplace")
