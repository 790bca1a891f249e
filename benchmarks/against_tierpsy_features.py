"""Features from video on `crawl_plate`, beside Tierpsy's, as the Markdown table in docs/accuracy.md.

    python -m benchmarks.against_tierpsy_features

The clip is real worms, pasted on a flat background. Each column after Tierpsy's is the change from it, in four runs:
the feature steps alone, on Tierpsy's skeletons; Tierpsy's parameters with `resolve_overlaps` off, so that both programs
see the same frames; the same with it on; and estimated parameters. Exits with 1 if, in the second run, `length_50th` is
off by over 2% or `speed_50th` by over 5%.
"""

import sys
import tempfile
from pathlib import Path

import h5py

import chunkworm
from benchmarks.harness import has_shared, option_parser
from chunkworm.core.tables import Units
from chunkworm.features.tierpsy.catalogue import statistics
from chunkworm.features.tierpsy.feature_sets import TIERPSY_16
from chunkworm.formats.settings import load_params

LIMITS = {"length_50th": 0.02, "speed_50th": 0.05}
FEATURES_FILE = "crawl_plate_featuresN.hdf5"


def read_statistics(path: Path) -> dict[str, float]:
    with h5py.File(path) as file:
        return {row["name"].decode(): float(row["value"]) for row in file["features_stats"][()]}


def analyse(source: Path, params: chunkworm.Params, estimate: bool = False) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        chunkworm.run(source, folder, params, estimate=estimate)
        return read_statistics(Path(folder, FEATURES_FILE))


def main(shared: Path) -> int:
    reference = shared / "reference/crawl_plate"
    theirs = read_statistics(reference / FEATURES_FILE)
    params, clip = load_params(reference / "params.json", warn=print), shared / "clips/crawl_plate.mp4"
    ours, fitted = analyse(clip, params.model_copy(update={"resolve_overlaps": False})), analyse(clip, params)
    same_skeletons = analyse(reference / "crawl_plate_skeletons.hdf5", params)
    estimated = analyse(clip, chunkworm.Params(microns_per_pixel=params.microns_per_pixel), estimate=True)
    print("| Feature | Unit | Tierpsy | Tierpsy's skeletons | Overlaps off | Overlaps fitted | Estimated |")
    print("| --- | --- | ---: | ---: | ---: | ---: | ---: |")
    for name in (*LIMITS, *TIERPSY_16):
        runs = same_skeletons, ours, fitted, estimated
        changes = (f"{(values[name] - theirs[name]) / abs(theirs[name]):+z.1%}" for values in runs)
        cells = (f"`{name}`", statistics()[name].unit(Units()), f"{theirs[name]:.4g}", *changes)
        print(f"| {' | '.join(cells)} |")
    return any(abs(ours[name] / theirs[name] - 1) > limit for name, limit in LIMITS.items())


if __name__ == "__main__":
    folder = option_parser(__doc__).parse_args().shared
    sys.exit(has_shared(folder, "the comparison") and main(folder))
