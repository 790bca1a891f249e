import dataclasses
from pathlib import Path

from chunkworm.cli.outcome import closing_table, describe
from chunkworm.tracking.counts import Counts
from chunkworm.workflow.result import RunResult

DROPPED = {
    "skeleton_bulge": 2,
    "skeleton_too_few_tips": 40,
    "skeleton_too_many_tips": 50,
    "skeleton_odd_length": 3,
    "mask_too_small": 1200,
    "mask_too_large": 1,
}
RESULT = RunResult(
    source=Path("a.mp4"),
    status="done",
    files=(Path("a_skeletons.hdf5"), Path("a_report.html")),
    counts=Counts(frames=500, blobs=1000, tracks=2, worm_frames=1000, good_skeletons=905, dropped=DROPPED),
)


def test_lesser_reasons_are_left_to_the_report():
    assert describe(RESULT).splitlines()[3:] == [
        "  Skeletonised  90.5% (905 of 1,000 worm-frames)",
        "  Dropped       1,200 mask objects: too small",
        "                50 skeletons: the outline has more than two tips",
        "                40 skeletons: the outline has fewer than two tips",
        "                and others, for 3 lesser reasons that the report lists",
    ]


def test_without_a_report_every_reason_is_shown():
    text = describe(dataclasses.replace(RESULT, files=RESULT.files[:1]))
    assert "1 mask object: too large" in text and len(text.splitlines()) == 4 + len(DROPPED)


def test_advice_comes_last_and_is_named_in_a_batch():
    poor = dataclasses.replace(RESULT, source=Path("b.mp4"), advice="Lower thresh_C (now 200).")
    assert describe(poor).endswith("\n  Check         Lower thresh_C (now 200).")
    assert "Check  Why\nb.mp4  Lower thresh_C (now 200).\n\n" in closing_table([RESULT, poor])
    assert "Check" not in closing_table([RESULT])
