"""Set up chunkworm in .venv beside this file, unless that is done already, and use it.

python quickstart.py demo [-o DIR]       render a plate of worms, analyse it and save a picture
python quickstart.py test [PYTEST ARGS]  run the tests
python quickstart.py setup               only install, with the tools for tests, linting and the docs
"""

# Older Pythons must get as far as the message about versions, so this file uses no syntax from after 3.6.
# Those that cannot even parse it show the first line that they fail on, with its comment.

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

OLDEST, NEWEST = (3, 11), (3, 14)
ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
INSTALLED = VENV / "chunkworm-installed.txt"
EXTRAS = {"demo": (), "test": ("test",), "setup": ("test", "lint", "docs")}


def check_python() -> None:  # chunkworm needs Python 3.11 to 3.14: try `python3 quickstart.py`
    if not OLDEST <= sys.version_info[:2] <= NEWEST:
        sys.exit(
            f"chunkworm needs Python {OLDEST[0]}.{OLDEST[1]} to {NEWEST[0]}.{NEWEST[1]}, and this is "
            f"{sys.version_info[0]}.{sys.version_info[1]}. Install one of those and run this file with it."
        )


def succeeds(*command: object) -> bool:
    """Run a command in silence."""
    try:
        return subprocess.call(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) == 0
    except OSError:
        return False


def make_environment() -> None:
    if VENV.exists():
        if not succeeds(PYTHON, "-m", "pip", "--version") and not succeeds(PYTHON, "-m", "ensurepip"):
            sys.exit(f"{VENV} is not a working environment with pip. Delete it and try again.")
        return
    if not os.access(ROOT, os.W_OK):
        sys.exit(f"{ROOT} cannot be written to. Copy it to a folder of your own and try again there.")
    print(f"Creating {VENV}", flush=True)
    if not succeeds(sys.executable, "-m", "venv", VENV):
        shutil.rmtree(VENV, ignore_errors=True)
        sys.exit(
            f"`{sys.executable} -m venv` failed, so this Python cannot make an environment. "
            "On Debian and Ubuntu, run `sudo apt install python3-venv` and try again."
        )


def install(extras: "tuple[str, ...]") -> None:
    """Install the checkout in place. The record lapses when the checkout moves or its dependencies change."""
    state = hashlib.sha256(os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    recorded = set(INSTALLED.read_text().split()) if INSTALLED.is_file() and PYTHON.exists() else set()
    if {state, *extras} <= recorded:
        return
    make_environment()
    print("Installing chunkworm and what it needs. This takes a minute or two, once.", flush=True)
    target = f".[{','.join(extras)}]" if extras else "."
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--prefer-binary"]
    if subprocess.call([*pip, "--editable", target], cwd=ROOT):
        sys.exit("The installation failed; pip's reason is above. Mend that and run the same command again.")
    INSTALLED.write_text("\n".join(sorted({state, *extras, *(recorded if state in recorded else ())})))


def main(arguments: "list[str]") -> int:
    if not arguments or arguments[0] not in EXTRAS:
        print(__doc__)
        return 0 if arguments in (["-h"], ["--help"]) else 2
    action, *rest = arguments
    check_python()
    install(EXTRAS[action])
    if action == "demo":
        status = subprocess.call([str(PYTHON), "-m", "chunkworm", "demo", *rest])
        if status == 0 and not shutil.which("chunkworm"):
            script = str(PYTHON.with_name("activate"))
            activation = script if os.name == "nt" else f"source {shlex.quote(script)}"
            print(f"To get the chunkworm command in this shell, first run: {activation}")
        return status
    if action == "test":
        in_parallel = ["--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]
        return subprocess.call([str(PYTHON), "-m", "pytest", *in_parallel, *rest], cwd=ROOT)
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
