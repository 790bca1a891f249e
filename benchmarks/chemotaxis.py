"""The chemotaxis analysis: its speed at two sizes, the solver's error, and the indices of simulated worms.

python -m benchmarks.chemotaxis [--points 200000]
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import chunkworm
from benchmarks.harness import option_parser, print_table
from chunkworm.assays.chemotaxis.diffusion import Agar, solve, sources_of
from chunkworm.assays.chemotaxis.fields import TwelvePointField
from chunkworm.assays.chemotaxis.plates import TWELVE_SPOTS
from chunkworm.assays.chemotaxis.points import compute_points
from chunkworm.assays.chemotaxis.settings import Settings
from chunkworm.assays.chemotaxis.stages.plates import POINTS_AT_ONCE
from chunkworm.assays.chemotaxis.summaries import summarise, tally
from chunkworm.assays.chemotaxis.tracks import Tracks
from chunkworm.simulate.chemotaxis import Assay, simulate_crawl

SECONDS = 2000
REPEATS = 3
TWELVE_POINT = {"plate_format": "12point", "concentration": "12point"}
INDICES = ("WVIndex", "PirIndex", "BasalPir")


def crawling(points: int, weathervane: float = 10, pirouette: float = 0.02) -> Tracks:
    assay = Assay(worm_count=max(1, points // SECONDS), seconds=SECONDS, weathervane=weathervane, pirouette=pirouette)
    tracks = list(simulate_crawl(assay).tracks())
    return Tracks(np.concatenate(tracks, axis=1), np.cumsum([0, *(track.shape[1] for track in tracks)]))


def resting(offsets: Callable[[np.random.Generator, int], np.ndarray]) -> Callable[[int], Tracks]:
    """One track that arrives, stays at these offsets x + iy for all its points, and leaves."""

    def make(points: int) -> Tracks:
        places = 5 + 5j + offsets(np.random.default_rng(0), points)
        places[0], places[-1] = 4 + 5j, 5 + 6j
        return Tracks(np.stack([np.arange(points) / 25, places.real, places.imag]), np.array([0, points]))

    return make


WORMS = {
    "Crawling": crawling,
    "Resting, still": resting(lambda _, count: np.zeros(count, complex)),
    "Resting, with 0.02 mm of noise": resting(lambda random, count: random.normal(0, 0.02, (count, 2)) @ [1, 1j]),
    "Circling just within the gauge": resting(lambda _, count: 0.149 * np.exp(0.1j * np.arange(count))),
    "Flickering between three places": resting(lambda _, count: 0.17 * np.exp(2j * np.pi / 3 * (np.arange(count) % 3))),
}


def cpu_seconds(work: Callable[[], object]) -> float:
    """The least of a few runs, the first of which may compile."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def variables_rate(tracks: Tracks) -> float:
    settings = Settings(**TWELVE_POINT)

    def work() -> None:
        for _, batch in tracks.batches(POINTS_AT_ONCE):
            compute_points(batch, settings, TwelvePointField(settings))

    return tracks.bounds[-1] / cpu_seconds(work)


def command_rate(tracks: Tracks) -> float:
    with tempfile.TemporaryDirectory() as folder:
        table, numbers = Path(folder, "plate.csv"), np.arange(len(tracks.bounds) - 1).repeat(np.diff(tracks.bounds))
        np.savetxt(table, np.vstack([numbers, tracks.values]).T, "%d,%.3f,%.4f,%.4f", header="track,T,X,Y", comments="")
        seconds = cpu_seconds(lambda: chunkworm.run_chemotaxis(table, folder, TWELVE_POINT, plots=False, workers=1))
    return tracks.bounds[-1] / seconds


def speed_rows(points: int) -> Iterator[tuple[str, ...]]:
    cases = [(name, make, variables_rate) for name, make in WORMS.items()]
    for name, make, rate in [*cases, ("Crawling, from a CSV file to all tables", crawling, command_rate)]:
        small, large = rate(make(points)), rate(make(10 * points))
        yield name, f"{small:,.0f}", f"{large:,.0f}", f"{10 * small / large:.1f}"


def solver_rows() -> Iterator[tuple[str, str]]:
    """One drop, an hour old at T = 0, against the formula for a point source."""
    random = np.random.default_rng(0)
    settings = Settings(sources=[{"x": 50, "y": 50, "amount": 0.2, "time": -3600}])
    t, (x, y) = random.uniform(0, 3600, 100_000), random.uniform(35, 65, (2, 100_000))
    spread = 4 * settings.diffusivity * (t + 3600)
    peak = 200 / (np.pi * settings.thickness_mm * spread)
    exact = peak * np.exp(-((x - 50) ** 2 + (y - 50) ** 2) / spread)
    slope, solved = -2 * exact * (x - 50) / spread, solve(settings, 0, 3600).sample(t, x, y)
    yield "One drop: C, as a share of the peak", f"{np.abs((solved[0] - exact) / peak).max():.2%}"
    yield (
        "One drop: C, wherever it is over 1% of the peak",
        f"{np.abs(solved[0] / exact - 1)[exact > peak / 100].max():.2%}",
    )
    yield "One drop: dCdX, as a share of the steepest", f"{np.abs(solved[1] - slope).max() / slope.max():.2%}"

    spots = [{"x": x, "y": y, "amount": 0.2, "time": -3600} for x, y in TWELVE_SPOTS]
    settings, (x, y) = Settings(plate_format="12point", sources=spots), random.uniform(-25, 25, (2, len(t)))
    exact, solved = (field.sample(t, x, y)[0] for field in (TwelvePointField(settings), solve(settings, 0, 3600)))
    yield "Twelve drops: C, as a share of the peak", f"{np.abs(solved - exact).max() / exact.max():.2%}"

    agar = Agar(Settings())
    for plug in sources_of(Settings()):
        agar.put_on(plug)
    before = agar.amount()
    agar.advance(18 * 3600)
    yield "Two plugs: salt gained or lost in 18 hours", f"{abs(agar.amount() / before - 1):.0e}"


def index_rows(points: int) -> Iterator[tuple[str, ...]]:
    settings = Settings(plate_format="1point", peakX=0, peakY=0, gradient="geometrical")
    for name, weathervane, pirouette in (("Weathervane", 10, 0), ("Pirouettes", 0, 0.02), ("Neither", 0, 0)):
        tracks = crawling(points, weathervane, pirouette)
        tallies = tally(compute_points(tracks, settings), tracks.bounds, settings, SECONDS)
        found, truths = summarise([tallies], settings, SECONDS)["indices"], (weathervane, pirouette, Assay().basal_rate)
        yield name, *(f"{found[index][-1]:.3g} ({truth})" for index, truth in zip(INDICES, truths, strict=True))


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--points", type=int, default=200_000)
    points = parser.parse_args().points
    print_table(("Solver", "Greatest error"), solver_rows())
    print_table(("Steering", *(f"{index} (true)" for index in INDICES)), index_rows(5 * points))
    sizes = (f"Points/s of {count:,}" for count in (points, 10 * points))
    print_table(("Worms", *sizes, "Times as long"), speed_rows(points))


if __name__ == "__main__":
    main()
