"""Bend rates of rendered swimmers against their true frequencies, and of real ones against their kymographs.

    python -m benchmarks.swimming

Each video goes through a whole run, with estimated parameters. For rendered worms, the worse of the errors of
bends_per_minute and frequency_hz is shown. The real clip's kymographs are saved as a picture.
"""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import chunkworm
from benchmarks.harness import has_shared, option_parser, print_table
from chunkworm.simulate import Plate, render, write_video
from chunkworm.simulate.swimmers import simulate_swimmers

HERTZ = (0.5, 0.75, 1.0, 1.5, 2.0, 2.5, 3.0, 0.0)
SECONDS = 20
RIGS = {
    "90 pixels, 25 frames/s": {},
    "90 pixels, 10 frames/s": {"fps": 10},
    "40 pixels, 15 frames/s, noise 5": {"fps": 15, "worm_length": 40, "noise": 5},
    "60 pixels, 30 frames/s, bright on dark": {"fps": 30, "worm_length": 60, "is_light_background": False},
    "25 pixels, 25 frames/s": {"worm_length": 25},
    "18 pixels, 25 frames/s": {"worm_length": 18},
    "32 pixels, 20 frames/s, noise 4": {"fps": 20, "worm_length": 32, "noise": 4},
}
LONG_TRACK_S = 10
KYMOGRAPHS = 4


def rendered_row(name: str, seed: int, folder: Path) -> list[object]:
    rig = {"fps": 25, "worm_length": 90} | RIGS[name]
    shape = int(3.2 * rig["worm_length"]), int(6.4 * rig["worm_length"])
    plate = Plate(frame_shape=shape, frame_count=SECONDS * rig["fps"], worm_count=len(HERTZ), seed=seed, **rig)
    truth = simulate_swimmers(plate, HERTZ)
    video = write_video(folder / f"{seed}.mp4", render(plate, truth.skeleton, truth.width), fps=plate.fps)
    results = chunkworm.open_results(chunkworm.run(video, folder))
    firsts = results.tracks().groupby("worm_index").first()
    errors: dict[float, list[float]] = {hertz: [] for hertz in HERTZ}
    for track in results.swimming().dropna(subset="bends_per_minute").itertuples():
        frame, x, y = firsts.loc[track.worm_index, ["frame", "x", "y"]]
        hertz = HERTZ[np.linalg.norm(truth.skeleton[int(frame)].mean(axis=1) - (x, y), axis=1).argmin()]
        rates = np.array([track.bends_per_minute / 120, track.frequency_hz])
        errors[hertz].extend(100 * (rates / hertz - 1) if hertz else [track.bends])
    name += ", from blobs" * (results.swimming().counted_from == "blobs").any().item()
    worst = [f"{max(found, key=abs):+.2f}%" if found else "missed" for found in list(errors.values())[:-1]]
    return [
        name,
        *worst,
        sum(errors[0]) if errors[0] else "missed",
        f"{results.swimming_summary().share_moving[0]:.3f}",
    ]


def kymograph_frequency(results: chunkworm.Results, worm: int) -> float:
    """The rhythm of a kymograph, by Fourier transform. It shares nothing with the counting but the skeletons.

    When a swimmer rolls, its stripes fade and come back in the other colour, which splits the peak in two. The squared
    kymograph is free of that, and has its peak at twice the frequency.
    """
    curvature = chunkworm.compute_curvature(results.skeletons(worm))
    hertz = np.fft.rfftfreq(1 << 14, 1 / results.fps)

    def peak(picture: np.ndarray, low: float, high: float) -> float:
        waves = np.nan_to_num(picture - np.nanmean(picture, axis=0))
        power = (np.abs(np.fft.rfft(waves, 1 << 14, axis=0)) ** 2).sum(axis=1)
        return float(hertz[np.where((hertz > low) & (hertz < high), power, 0).argmax()])

    rough = peak(curvature, 0.3, np.inf)
    return peak(curvature**2, 1.5 * rough, 3 * rough) / 2


def real_rows(clip: Path, work: Path) -> list[list[object]]:
    results = chunkworm.open_results(chunkworm.run(clip, work / "swimming"), kind="skeletons")
    table = results.swimming().query(f"measured_s >= {LONG_TRACK_S}").sort_values("measured_s", ascending=False)
    figure = Figure((14, 2.2 * KYMOGRAPHS), layout="constrained")
    for axes, track in zip(figure.subplots(KYMOGRAPHS), table.itertuples(), strict=False):
        start = track.start_s + track.duration_s - LONG_TRACK_S
        results.plot_kymograph(track.worm_index, start=start, ax=axes).set_ylabel(f"track {track.worm_index}")
    figure.savefig(work / "swimming/kymographs.png")
    print(f"Kymographs: {work / 'swimming/kymographs.png'}\n")
    rows = []
    for track in table.itertuples():
        hertz = kymograph_frequency(results, track.worm_index)
        frequency = f"{track.frequency_hz:.2f} ({track.frequency_hz / hertz - 1:+.1%})"
        rate = f"{track.bends_per_minute:.0f} ({track.bends_per_minute / 120 / hertz - 1:+.1%})"
        rows.append([track.worm_index, f"{track.measured_s:.0f}", f"{hertz:.2f}", frequency, rate])
    return rows


def main() -> None:
    options = option_parser(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        heading = [
            "Rendered worms",
            *(f"{hertz:g} Hz" for hertz in HERTZ[:-1]),
            "Bends of a still worm",
            "Share moving",
        ]
        print_table(heading, [rendered_row(name, seed, Path(folder)) for seed, name in enumerate(RIGS)])
    if has_shared(options.shared, "the real swimmers"):
        rows = real_rows(options.shared / "clips/swim_plate.mp4", options.work)
        print_table(["Track", "Seconds", "Kymograph, Hz", "frequency_hz", "bends_per_minute"], rows)


if __name__ == "__main__":
    main()
