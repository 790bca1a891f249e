"""Plates that are unlike the rest."""

import shutil

import cv2
import numpy as np
import pandas as pd
import pytest

import chunkworm
from chunkworm.results.comparing.flags import find_flags
from chunkworm.results.comparing.quality import Origin, assess
from chunkworm.simulate import Plate, render, simulate, write_video
from tests.workflow.recordings import command

USUAL = {"worms": 9, "contrast": 90, "focus": 0.4, "length": 900, "duration_s": 60, "share_skeletonised": 0.95}
TEXTS = {"units": "microns", "version": "chunkworm 1", "eigenworms": "a", "lost_frames": 0.0}


def flags_with(rows, origin=None, **changes):
    quality = pd.DataFrame(np.outer(np.linspace(0.97, 1.03, 8), list(USUAL.values())), columns=list(USUAL))
    quality = quality.assign(**TEXTS)
    for name, value in changes.items():
        quality.loc[rows, name] = value
    return find_flags(quality, pd.Series(list("aaaabbbb")), [origin or Origin(), *[Origin()] * 7])


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"worms": 0}, "no worms"),
        ({"contrast": 25}, "contrast 25, usually 90"),
        ({"focus": 0.2}, "focus 0.2"),
        ({"lost_frames": 0.2}, "lost frames 0.2"),
        ({"duration_s": 30}, "duration s 30"),
        ({"units": "pixels"}, "units pixels, usually microns"),
        ({"eigenworms": "b"}, "eigenworms b"),
        ({"origin": Origin(params={"thresh_C": 5})}, "thresh_C=5"),
        ({"origin": Origin(warnings=("cut off",))}, "warned"),
    ],
)
def test_the_odd_plate_is_flagged_and_no_other(changes, said):
    first, *others = flags_with([0], **changes)
    assert said in first and others == [""] * 7


def test_a_short_strain_is_not_flagged():
    assert flags_with([4, 5, 6, 7], length=500) == [""] * 8


@pytest.fixture(scope="module")
def plates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plates")
    for name, contrast, blur in (("sharp", 100, 0.1), ("dim", 50, 0.1), ("blurred", 100, 2)):
        plate = Plate(frame_shape=(160, 200), frame_count=40, worm_count=2, worm_length=60, contrast=contrast)
        truth = simulate(plate)
        frames = (cv2.GaussianBlur(each, (0, 0), blur) for each in render(plate, truth.skeleton, truth.width))
        chunkworm.run(write_video(folder / f"{name}.mp4", frames), folder, estimate=True, workers=1)
    return folder


def test_contrast_and_focus_are_measured_apart(plates):
    sharp, dim, blurred = (assess(plates / f"{name}_featuresN.hdf5")[0][""] for name in ("sharp", "dim", "blurred"))
    assert (sharp["worms"], sharp["lost_frames"], sharp["duration_s"]) == pytest.approx((2, 0, 1.6))
    assert dim["contrast"] / sharp["contrast"] == pytest.approx(0.5, abs=0.05)
    assert dim["focus"] == pytest.approx(sharp["focus"], rel=0.15) and blurred["focus"] < 0.7 * sharp["focus"]


def test_a_flagged_plate_is_dropped_only_when_asked(plates, tmp_path):
    for number in range(8):
        (folder := tmp_path / "results" / "ab"[number % 2]).mkdir(parents=True, exist_ok=True)
        source = "blurred" if number == 7 else "sharp"
        for path in plates.glob(f"{source}*.hdf5"):
            shutil.copy(path, folder / path.name.replace(source, f"p{number}"))
    flags = "compare", tmp_path / "results", "--by", "folder", "--control", "a", "--keywords-include", "length"
    done = command(*flags, "--workers", 1, "-o", tmp_path / "kept")
    quality, tests = (pd.read_csv(tmp_path / "kept" / name) for name in ("quality.csv", "tests.csv"))
    assert quality.dropna(subset="flags")["file"].tolist() == ["b/p7"] and tests["n_group"].max() == 4
    assert "flagged in quality.csv" in done.err and (tests["effect_unflagged"].dropna() == 0).all()
    assert "the same on all plates" in command(*flags, "--workers", 1, "--drop-flagged", "-o", tmp_path / "less").err
