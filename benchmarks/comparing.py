"""`chunkworm compare`: its error rates on simulated experiments, its flags on rendered plates, and its cost.

python -m benchmarks.comparing [--only errors|plates|cost] [--keep FOLDER]
"""

import dataclasses
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import cv2
import h5py
import numpy as np
import pandas as pd

import chunkworm
from benchmarks.harness import option_parser, print_table
from chunkworm.features.tierpsy.catalogue import statistics
from chunkworm.simulate import Plate, render, simulate, write_video

FAULTS = {"day1/control_1": "dim", "day1/slow_2": "blurred", "day2/control_3": "empty"}
_WELLS = [f"{row}{column}" for row in "ABCDEFGHIJ" for column in range(1, 11)]


def simulated_experiment(seed: int, features: int = 100, effect: float = 0) -> pd.DataFrame:
    """Three days of unequal groups. Features are correlated, and days shift each by twice the plates' spread."""
    random = np.random.default_rng(seed)
    days, groups = np.array(
        [(day, group) for day in range(3) for group in range(2) for _ in range(2 + (day + group) % 3)]
    ).T
    noise = (random.normal(size=(len(days), features)) + random.normal(size=(len(days), 1)) / 2) / 1.25**0.5
    values = noise + 2 * random.normal(size=(3, features))[days] + effect * groups[:, None]
    values[random.random(values.shape) < 0.03] = np.nan
    return pd.DataFrame(values).add_prefix("f").assign(day=days, strain=np.array(["N2", "mutant"])[groups])


def error_rates(experiments: int = 200) -> dict[str, float]:
    def tests(seed: int, effect: float) -> pd.DataFrame:
        return chunkworm.compare(
            simulated_experiment(seed, effect=effect), by="strain", control="N2", block="day"
        ).tests

    null, shifted = (
        [tests(seed + first, effect) for seed in range(experiments)] for first, effect in ((0, 0), (1000, 0.8))
    )
    return {
        "Experiments with any q < 0.05, with no true difference": np.mean([(each["q"] < 0.05).any() for each in null]),
        "Intervals that cover a true effect of 0": pd.concat(null).eval("effect_low < 0 < effect_high").mean(),
        "Intervals that cover a true effect of 0.8": pd.concat(shifted).eval("effect_low < 0.8 < effect_high").mean(),
    }


def render_experiment(folder: Path, frames: int = 300) -> Path:
    """Twelve plates over two days, of which three are faulty, and their sheet. Day 2 is a tenth faster."""
    lines = ["file,strain,day"]
    for seed, (day, strain, number) in enumerate(
        (d, s, n) for d in (1, 2) for s in ("control", "slow") for n in (1, 2, 3)
    ):
        name, speed = f"day{day}/{strain}_{number}", 0.25 * (0.75 if strain == "slow" else 1) * (1.1 if day == 2 else 1)
        fault = FAULTS.get(name)
        plate = Plate(
            frame_shape=(240, 360),
            frame_count=frames,
            worm_count=6,
            worm_length=70,
            speed=speed,
            seed=seed,
            pauses=False,
        )
        plate = dataclasses.replace(
            plate, contrast=25 if fault == "dim" else 100, worm_count=0 if fault == "empty" else 6
        )
        truth = simulate(plate)
        images = (
            cv2.GaussianBlur(each, (0, 0), 2) if fault == "blurred" else each
            for each in render(plate, truth.skeleton, truth.width)
        )
        (folder / "RawVideos" / name).parent.mkdir(parents=True, exist_ok=True)
        write_video(folder / "RawVideos" / f"{name}.mp4", images)
        lines.append(f"{name}.mp4,{strain},{day}")
    (folder / "plates.csv").write_text("\n".join(lines))
    return folder / "plates.csv"


def print_plates(folder: Path) -> None:
    sheet = render_experiment(folder)
    for label, is_shared in (("One estimate for all", True), ("An estimate for each", False)):
        results = folder / label
        videos = shutil.copytree(folder / "RawVideos", results / "RawVideos")
        flags = ["--set", "microns_per_pixel=14", *["--share-estimate"] * is_shared]
        subprocess.run([sys.executable, "-m", "chunkworm", "run", videos, *flags], capture_output=True, check=True)
        found = chunkworm.compare(
            results / "Results",
            sheet,
            by="strain",
            control="control",
            block="day",
            output_dir=folder / f"{label}, compared",
        )
        flagged = found.quality[found.quality["flags"] != ""]
        print_table(
            (label, "Fault", "Flags"),
            (
                (name, FAULTS.get(name, ""), flags)
                for name, flags in zip(flagged["file"], flagged["flags"], strict=True)
            ),
        )
        tests = found.tests.set_index("feature").loc[["speed_50th", "speed_w_forward_50th", "length_50th"]]
        rows = (
            (
                name,
                f"{each.effect / each.control_mean:+.1%}",
                f"{each.p:.2g}",
                f"{each.q:.2g}",
                f"{each.q_unflagged:.2g}",
            )
            for name, each in tests.iterrows()
        )
        print_table(("Feature", "Effect", "p", "q", "q, unflagged"), rows)


def write_screen(folder: Path, template: Path, plates: int) -> Path:
    """Features files of 100 wells with random statistics, and their sheet. A drug has 10 wells."""
    names, lines = np.array(list(statistics()), "S"), ["file,well,drug,day"]
    boxes = [(name, "i8") for name in ("x_min", "x_max", "y_min", "y_max")]
    wells = np.array(
        [(40 * n, 40 * n + 40, 0, 999, name) for n, name in enumerate(_WELLS)], [*boxes, ("well_name", "S3")]
    )
    folder.mkdir()
    for plate in range(plates):
        table = np.empty((len(wells), len(names)), [("name", names.dtype), ("value", "f4"), ("well_name", "S3")])
        table["name"], table["well_name"] = names, wells["well_name"][:, None]
        table["value"] = np.random.default_rng(plate).normal(size=table.shape)
        with h5py.File(shutil.copy(template, folder / f"{plate}_featuresN.hdf5"), "r+") as file:
            del file["features_stats"]
            file["fov_wells"], file["features_stats"] = wells, table.ravel()
        lines += [
            f"{plate},{well},{f'drug {plate // 10}-{n}' if n >= 10 else 'DMSO'},{plate % 5}"
            for n, well in enumerate(_WELLS)
        ]
    (folder / "sheet.csv").write_text("\n".join(lines))
    return folder / "sheet.csv"


def print_cost(folder: Path) -> None:
    plate, rows = Plate(frame_shape=(160, 200), frame_count=50, worm_count=2, worm_length=60), []
    truth = simulate(plate)
    run = chunkworm.run(write_video(folder / "a.mp4", render(plate, truth.skeleton, truth.width)), folder)
    for plates in (10, 100):
        sheet = write_screen(folder / f"{plates} plates", chunkworm.open_results(run).path, plates)
        command = [sys.executable, "-m", "chunkworm", "compare", sheet.parent, "-o", folder / f"{plates} compared"]
        flags = ["--metadata", sheet, "--by", "drug", "--control", "DMSO", "--block", "day", "--workers", "1"]
        with subprocess.Popen([*command, *flags], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            said = process.stdout.readline().decode().strip()
            _, status, usage = os.wait4(process.pid, 0)
        assert not status
        seconds = usage.ru_utime + usage.ru_stime
        rows.append((f"{100 * plates:,}", said, f"{seconds:.0f}", f"{usage.ru_maxrss / 1e3:,.0f}"))
        shutil.rmtree(sheet.parent)
    print_table(("Wells", "Result", "CPU seconds", "Peak memory (MB)"), rows)


def main() -> None:
    parser = option_parser(__doc__)
    parser.add_argument("--only", choices=("errors", "plates", "cost"))
    parser.add_argument("--keep", type=Path, help="a new folder, in which the videos and reports stay")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        (folder := options.keep or Path(name)).mkdir(exist_ok=True)
        if options.only in (None, "errors"):
            print_table(
                ("200 simulated experiments", "Share"),
                ((text, f"{share:.1%}") for text, share in error_rates().items()),
            )
        if options.only in (None, "plates"):
            print_plates(folder)
        if options.only in (None, "cost"):
            print_cost(folder)


if __name__ == "__main__":
    main()
