"""The lists of features that users keep."""

import re
from pathlib import Path

from chunkworm.errors import UsageError
from chunkworm.formats.text import read_text

_MAX_LIST_BYTES = 1 << 22


def read_feature_list(path: Path) -> list[str]:
    """The names in a file, one a line or along a row. Comments and cells that are only numbers are passed over."""
    lines = read_text(path, "feature list", _MAX_LIST_BYTES).split("\n")
    cells = (cell.strip().strip("\"'").strip() for line in lines for cell in re.split(r"[,;\t]", line.split("#")[0]))
    names = [cell for cell in cells if re.search(r"[^\d\s.+-]", cell)]
    if not names:
        raise UsageError(f"The feature list {path} is empty. Put one name on each line, such as length_50th.")
    return names
