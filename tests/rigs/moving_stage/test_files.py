import numpy as np
import pytest

from chunkworm import ChunkwormError
from chunkworm.core.errors import UsageError
from chunkworm.formats.text import parse_number
from chunkworm.rigs.moving_stage.files import parse_info, parse_log, read_side_files
from chunkworm.rigs.moving_stage.rig import StageRig
from chunkworm.simulate.stage import info_text, log_text

RIG = StageRig((-4, 4.2), 30, 0.333, (480, 640))
ROWS = np.array([[0, 10000, 15000], [1.9, 10080.5, -14958.25], [3599.5, 9000, 100], [3601.2, 9100, 200]])
LOG, INFO = log_text(ROWS), info_text(RIG)
HEADER, *LINES = LOG.splitlines()


def read(folder, log=LOG, info=INFO, encoding="utf-8"):
    (folder / "né 1.log.csv").write_bytes(log.encode(encoding))
    (folder / "né 1.info.xml").write_bytes(info.encode(encoding))
    return read_side_files(folder / "né 1.avi")


def with_semicolons(text):
    return text.replace(",", ";").replace(".", ",")


SAVED = {
    "clean": (LOG, "utf-8"),
    "spreadsheet": (with_semicolons(LOG).replace("\n", "\r\n;;;;;;;;\r\n\r\n"), "utf-8-sig"),
    "unicode text": (LOG.replace(",", "\t").upper(), "utf-16"),
    "code page": (f"Größe in µm\n\n{LOG}", "cp1252"),
    "quoted decimal commas": ('"' + with_semicolons(LOG).replace(";", '","').replace("\n", '"\n"') + '"', "utf-8"),
    "empty cells left out": (LOG.replace(",,,,", ""), "utf-8"),
    "grouped digits": (with_semicolons(LOG).replace("10000,00", "10.000").replace("14958", "14.958"), "utf-8"),
    "no hours": (LOG.replace(",0:", ",").replace(",1:", ","), "utf-8"),
    "cut off": (f"{LOG}01/02/2020 11:00:09.000,1:00:09.000,STAGE,9200.0,2", "utf-8"),
    "other rows": ("\n".join([HEADER, ",0:00:00.000,STAGE,1,2,,,,", *LINES, ",0:00:01.0,CENTROID,1,2,,,,"]), "utf-8"),
    "sorted": ("\n".join([HEADER, *LINES[::-1]]), "utf-8"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, form):
    record = read(tmp_path, SAVED[form][0], encoding=SAVED[form][1])
    np.testing.assert_array_equal(np.column_stack([record.log.seconds, record.log.positions]), ROWS)
    assert record.rig == RIG


@pytest.mark.parametrize(
    ("log", "info", "said"),
    [
        ("", INFO, "log.csv has no header"),
        (HEADER, INFO, "no whole row of type STAGE"),
        (LOG.replace("10080.50", "#VALUE!"), INFO, "Line 3 of .*'#VALUE!'"),
        (LOG.replace("0:00:01.900,", "0.000022,"), INFO, "Line 3 of .*a time such as"),
        (LOG, INFO[:200], "info.xml is not XML"),
        (LOG, INFO.replace("delay", "wait"), "has no configuration/info/tracker/algorithm/delay"),
        (LOG, INFO.replace("<x>20", "<x>0"), "'0', which cannot be right, in .*microns/x"),
        (LOG, INFO + " " * (1 << 20), "too large"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_fault_is_named_and_stops_only_this_recording(tmp_path, log, info, said):
    with pytest.raises(ChunkwormError, match=said) as caught:
        read(tmp_path, log, info)
    assert not isinstance(caught.value, UsageError)


@pytest.mark.parametrize("text", ["-1234.5", "−1234,5", "-1,234.5", "-1.234,50", "-1\u00a0234,5", " -1.2345E+03 "])
def test_numbers_as_they_are_typed(text):
    assert parse_number(text) == -1234.5


def test_the_real_rig_s_description_and_the_shared_log(shared):
    rig = parse_info((shared / "samples/wt2/real.info.xml").read_text("utf-8"), "real")
    assert rig.microns_per_pixel_xy == pytest.approx((-4.72886, -4.77766), abs=1e-5)
    assert (rig.fps, rig.delay_frames(30), rig.frame_shape) == (30, 9, (480, 640))
    text = (shared / "plates/stage_worm.log.csv").read_text("utf-8")
    clean, saved = parse_log(text, "clean"), parse_log(with_semicolons(text), "saved")
    assert (
        len(clean.seconds) == 13
        and (clean.seconds == saved.seconds).all()
        and (clean.positions == saved.positions).all()
    )
