from pathlib import Path

from tests.selection import LONGEST, QUICK

TESTS = Path(__file__).parent


def test_every_name_still_selects_a_file():
    files = [path.relative_to(TESTS).as_posix() for path in TESTS.rglob("test_*.py")]
    assert [start for start in (*LONGEST, *QUICK) if not any(file.startswith(start) for file in files)] == []
