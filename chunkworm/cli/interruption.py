"""Ctrl-C and SIGTERM: stop tidily if that is quick, and at once if not. A run may be cut off at any moment."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator

EXIT_STATUS = 130
_SHOW_CURSOR = "\x1b[?25h\n"


class Interruption:
    """`patience` is the seconds allowed for work that cannot be stopped, such as compiling or indexing."""

    def __init__(self, message: str, patience: float) -> None:
        self.message, self._timer = message, threading.Timer(patience, self._exit_now)
        self._timer.daemon = True
        self.has_come = False

    def handle(self, *_: object) -> None:
        if self.has_come:
            self._exit_now()
        self.has_come = True
        self._timer.start()
        raise KeyboardInterrupt

    def cancel(self) -> None:
        self._timer.cancel()

    def _exit_now(self) -> None:
        with contextlib.suppress(OSError):
            os.write(2, f"{_SHOW_CURSOR if os.isatty(2) else ''}{self.message}\n".encode())
        os._exit(EXIT_STATUS)


@contextlib.contextmanager
def stopping_on_signals(message: str, patience: float) -> Iterator[None]:
    """End the block on either signal with `message` and status 130. A second signal does not wait."""
    interruption = Interruption(message, patience)
    is_main = threading.current_thread() is threading.main_thread()
    signals = [each for each in (signal.SIGINT, signal.SIGTERM) if is_main and signal.getsignal(each) != signal.SIG_IGN]
    previous = {each: signal.signal(each, interruption.handle) for each in signals}
    try:
        yield
    except BaseException as error:
        if not (interruption.has_come or isinstance(error, KeyboardInterrupt)):  # an import may disguise it
            raise
        interruption.cancel()
        print(message, file=sys.stderr)
        raise SystemExit(EXIT_STATUS) from None
    finally:
        for each, handler in previous.items():
            signal.signal(each, handler)
