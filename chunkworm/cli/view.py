"""`chunkworm view`."""

import contextlib
import os
import signal
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

_STOPPED = "Stopped. The edits are kept, and the next run, summary or export writes them into the results."
_PATIENCE_SECONDS = 3


def view(
    path: Annotated[
        Path, typer.Argument(metavar="PATH", readable=False, help="A video, any of its result files, or a folder.")
    ],
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="Default: any free port.")] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Watch recordings, inspect and correct their tracks, and set parameters, in the browser."""
    from chunkworm.cli.interruption import stopping_on_signals
    from chunkworm.cli.reporter import LineReporter, terminal_reporter
    from chunkworm.formats.folders import absolute
    from chunkworm.viewer.library import Library
    from chunkworm.viewer.server import LOOPBACK, serving

    library = Library(absolute(path))
    with contextlib.suppress(KeyboardInterrupt), serving(library, port) as address:
        _stop_on_signals()
        print(address.url, flush=True)
        tunnel = f"ssh -N -L {address.port}:{LOOPBACK}:{address.port} THIS_MACHINE"
        print(f"Open that address in a browser. From another machine, first run: {tunnel}", file=sys.stderr)
        print("Press Ctrl-C to stop.", file=sys.stderr)
        if not no_browser:
            _open_browser(address.url)
        try:
            while True:
                time.sleep(1)
        finally:
            if library.run and library.run.is_going:
                LineReporter().note(f"Stopping the analysis of {library.run.title}. The next run carries on from here.")
    with stopping_on_signals(_STOPPED, _PATIENCE_SECONDS), terminal_reporter() as reporter:
        is_written = library.write_all(reporter)
    if not is_written:
        raise typer.Exit(1)


def _stop_on_signals() -> None:
    """A closed terminal counts too, except under nohup."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, signal.default_int_handler)


def _open_browser(url: str) -> None:
    """Not without a screen, where a text browser would take over the terminal."""
    import webbrowser

    if sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys():
        webbrowser.open(url)
