"""Whether the viewer's cost follows a recording's length, and whether it plays `plate_1k` at its own rate.

python -m benchmarks.viewer [--only costs|playing] [--repeats 10] [--seconds 20]
"""

import contextlib
import http.client
import json
import shutil
import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import has_shared, option_parser, print_table, run_arguments, run_python, run_tool
from chunkworm.viewer.library import Library
from chunkworm.viewer.server import LOOPBACK, serving

_OPENINGS, _JUMPS = 15, 10
_WATCH = """async (seconds) => {
  const stage = document.getElementById("stage"), drawn = new Map();
  const note = () => drawn.has(stage.dataset.frame) || drawn.set(stage.dataset.frame, performance.now());
  new MutationObserver(note).observe(stage, { attributeFilter: ["data-frame"] });
  document.getElementById("play").click();
  await new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
  return [...drawn].map(([frame, time]) => [Number(frame), time / 1000]);
}"""


def analysed(shared: Path, work: Path, repeats: int) -> Path:
    """The results of `plate_1k`, repeated."""
    folder = work / f"viewer_x{repeats}"
    video = folder / "plate_1k.mp4"
    if not (folder / "plate_1k_featuresN.hdf5").exists():
        folder.mkdir(parents=True, exist_ok=True)
        run_tool(shared, "loop_video", shared / "plates/plate_1k.mp4", repeats, video)
        run_python(*run_arguments(video, folder, shared / "plates/params.json"))
    return folder / "plate_1k_skeletons.hdf5"


def visit(path: Path, random: np.random.Generator, costs: dict[str, list[float]]) -> None:
    """Start a viewer, ask it what the page asks, and note the CPU milliseconds of each step."""

    @contextlib.contextmanager
    def step(name: str) -> Iterator[None]:
        started = time.process_time()
        yield
        costs[name].append(1000 * (time.process_time() - started))

    def get(target: str) -> bytes:
        connection.request("GET", f"/{address.token}/recordings/0/{target}")
        answer = connection.getresponse()
        assert answer.status == 200, answer.read()
        return answer.read()

    def jump(frame: int) -> None:
        get(f"frame?frame={frame}&picture=masked&exact=false&trails=true")

    with contextlib.ExitStack() as stack:
        with step("Open, to the first frame with its worms"):
            library = Library(path)
            address = stack.enter_context(serving(library))
            connection = stack.enter_context(contextlib.closing(http.client.HTTPConnection(LOOPBACK, address.port)))
            frame_count = json.loads(get("description"))["frameCount"]
            jump(0)
        with step("List the tracks"):
            get("state")
        with step("List the review queue"):
            get("queue")
        for frame in random.integers(frame_count, size=_JUMPS):
            with step("Jump anywhere, with whatever is cached"):
                jump(frame)
        # A short recording is soon wholly cached, and a long one never. So each case is also measured alone.
        for frame in random.integers(frame_count - 1, size=_JUMPS):
            library.open(0).tracks.cache.clear()
            with step("Jump to a frame whose rows are not cached"):
                jump(frame)
            with step("Go to a frame whose rows are cached"):
                jump(frame + 1)


def print_costs(short: Path, long: Path, repeats: int) -> None:
    random, costs = np.random.default_rng(0), {path: defaultdict(list) for path in (short, long)}
    visit(short, random, defaultdict(list))  # imports
    for _ in range(_OPENINGS):
        for path in costs:
            visit(path, random, costs[path])
    medians = {name: [statistics.median(costs[path][name]) for path in costs] for name in costs[short]}
    rows = ((name, f"{a:.1f}", f"{b:.1f}", f"{b / a:.2f}") for name, (a, b) in medians.items())
    print_table(("Median CPU time (ms)", "`plate_1k`", f"{repeats} times as long", "Ratio"), rows)


def cpu_seconds() -> float:
    """Of the server and the browser together."""
    total = 0.0
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total


def print_playing(path: Path, chromium: str, seconds: float) -> None:
    from playwright.sync_api import sync_playwright

    rows = []
    with (
        serving(Library(path)) as address,
        sync_playwright() as driver,
        contextlib.closing(driver.chromium.launch(executable_path=chromium)) as browser,
    ):
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        for title, picture in (("Masked", "masked"), ("Unmasked", "video")):
            page.goto(f"{address.url}&picture={picture}&track=1")
            page.wait_for_selector("#stage[data-frame]")
            page.wait_for_selector("#chart[data-plotted^='1']")
            before = cpu_seconds()
            frames, times = np.array(page.evaluate(_WATCH, seconds)).T
            cost, rate = (cpu_seconds() - before) / len(frames), np.ptp(frames) / np.ptp(times)
            rows.append((title, f"{rate:.1f}", f"{len(frames) / (np.ptp(frames) + 1):.1%}", f"{1000 * cost:.0f}"))
    print_table(("Playing at 25 frames/s", "Frames/s", "Frames drawn", "CPU per frame, with Chromium (ms)"), rows)


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--only", choices=("costs", "playing"))
    parser.add_argument("--repeats", type=int, default=10, help="of the plate, in the long recording")
    parser.add_argument("--seconds", type=float, default=20, help="of playing")
    options = parser.parse_args()
    if not has_shared(options.shared, "the viewer"):
        return
    short = analysed(options.shared, options.work, 1)
    if options.only != "playing":
        print_costs(short, analysed(options.shared, options.work, options.repeats), options.repeats)
    if options.only == "costs":
        return
    if chromium := shutil.which("chromium"):
        print_playing(short, chromium, options.seconds)
    else:
        print("Skipped playing: chromium is not on the PATH.")


if __name__ == "__main__":
    main()
