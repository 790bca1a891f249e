"""Tierpsy's pair of summary files: their header, and the notes above it."""

import re

from chunkworm.formats.csv_text import Cell, csv_line

FORMAT_VERSION = 1
VERSION_NOTE = ("CHUNKWORM_FORMAT_VERSION", FORMAT_VERSION)
FILENAMES_HEADER = ("file_id", "filename", "is_good")


def note_line(name: str, *cells: Cell) -> str:
    """A `#` line. It stays one line whatever its text."""
    return f"# {name}," + csv_line(re.sub(r"[\r\n]", " ", cell) if isinstance(cell, str) else cell for cell in cells)
