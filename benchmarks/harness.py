"""What the benchmarks share: their folders, options and tables, and running things in other processes."""

import argparse
import json
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]


def option_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--shared", type=_folder, default=ROOT.parent / "shared", help="test recordings and scorers")
    parser.add_argument("--work", type=_folder, default=ROOT / "benchmarks/work", help="where made videos are kept")
    return parser


def has_shared(shared: Path, needed_for: str) -> bool:
    """Whether the recordings and scorers are there. If not, say what is skipped."""
    is_there = (shared / "tools").is_dir()
    if not is_there:
        print(f"Skipped {needed_for}: the recordings and scorers are not in {shared}.\n")
    return is_there


def run_python(*arguments: object, allowed_statuses: Sequence[int] = (0,)) -> str:
    """The output of another Python process. Its progress is shown only if it fails."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if done.returncode not in allowed_statuses:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    return done.stdout


def run_tool(shared: Path, name: str, *arguments: object, allowed_statuses: Sequence[int] = (0,)) -> dict[str, Any]:
    """What one of the shared tools reports."""
    output = run_python("-B", shared / "tools" / f"{name}.py", *arguments, allowed_statuses=allowed_statuses)
    return json.loads(output or "{}")


def run_arguments(video: Path, output: Path | str, params: Path | None, *flags: str) -> list[object]:
    """Python's arguments for `chunkworm run`."""
    return ["-m", "chunkworm", "run", video, "-o", output, *(("-p", params) if params else ()), *flags]


def print_table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, as docs/performance.md has it."""
    print(f"| {' | '.join(heading)} |\n|---|{'---:|' * (len(heading) - 1)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def _folder(text: str) -> Path:
    return Path(text).resolve()
