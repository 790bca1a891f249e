"""`chunkworm view` as a real process."""

import contextlib
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from chunkworm.viewer.server import Address
from tests.viewer.client import Client

WITH_CTRL_C_ON_REQUEST = """
import os, signal, sys, threading, time
from chunkworm.cli import main

def press_ctrl_c(request=sys.argv.pop(1)):
    while not os.path.exists(request):
        time.sleep(0.1)
    signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=press_ctrl_c, daemon=True).start()
main()
"""


@contextlib.contextmanager
def viewer_process(path, stderr=None):
    """Its `terminate` is SIGTERM. On Windows, where one process cannot signal another, it is Ctrl-C."""
    with tempfile.TemporaryDirectory() as folder:
        request = Path(folder, "stop")
        program = ["-c", WITH_CTRL_C_ON_REQUEST, request] if sys.platform == "win32" else ["-m", "chunkworm"]
        arguments = [sys.executable, *program, "view", path, "--no-browser"]
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=stderr, encoding="utf-8") as process:
            if sys.platform == "win32":
                process.terminate = request.touch
            try:
                line = process.stdout.readline()
                port, token = re.fullmatch(r"http://127\.0\.0\.1:(\d+)/\?token=(\S{32})\n", line).groups()
                yield process, Client(Address(int(port), token))
            finally:
                process.kill()
