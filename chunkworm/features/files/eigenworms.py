"""Eigenworm bases: chunkworm's own, or one from a CSV, NumPy or MATLAB file."""

import hashlib
import re
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from chunkworm.core.errors import UsageError
from chunkworm.features.body import EIGENWORMS, SEGMENTS
from chunkworm.formats.text import read_text

DEFAULT_FILE = Path(__file__).with_name("default_eigenworms.csv")
# Tierpsy's files record no basis. This lets them be summarised with ours that were given the same one.
TIERPSY_FINGERPRINT = "7bf0142948349878"
TIERPSY_OPENWORM_FINGERPRINT = "c7a6dd5b9aec0568"  # of its other basis, cut to the six that are used

_WHAT = "eigenworms file"
_REMEDY = f"It needs {EIGENWORMS} rows of {SEGMENTS} numbers, such as Tierpsy's pca_components.npy."
_MAX_BYTES = 1 << 20
_DECIMALS = 4  # a basis that has been through a spreadsheet keeps its fingerprint
_ORTHONORMAL_TOLERANCE = 0.02
BASIS_ATTRIBUTE = "eigenworm_basis"  # of /timeseries_data


class Basis(NamedTuple):
    """Up to 7 rows of 48 weights, and where they came from."""

    vectors: np.ndarray
    source: str

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(np.rint(self.vectors * 10**_DECIMALS).astype("<i4").tobytes()).hexdigest()[:16]


def load_basis(eigenworms_file: str = "") -> Basis:
    """The basis in a file, whether its eigenworms are rows or columns; without a file, chunkworm's own."""
    path = Path(eigenworms_file).expanduser() if eigenworms_file else DEFAULT_FILE
    matrix = _read_binary(path) if path.suffix.lower() in (".npy", ".mat") else _read_table(path)
    if matrix.ndim != 2 or SEGMENTS not in matrix.shape or not matrix.size:
        raise UsageError(f"The {_WHAT} {path} holds an array of shape {matrix.shape}. {_REMEDY}")
    vectors = np.array((matrix if matrix.shape[1] == SEGMENTS else matrix.T)[:EIGENWORMS], np.float64, order="C")
    is_bounded = (np.abs(vectors) <= 1).all()
    if not is_bounded or np.abs(vectors @ vectors.T - np.eye(len(vectors))).max() > _ORTHONORMAL_TOLERANCE:
        raise UsageError(f"The {_WHAT} {path} does not hold perpendicular vectors of length 1. {_REMEDY}")
    return Basis(vectors, path.name if eigenworms_file else "chunkworm")


def _read_binary(path: Path) -> np.ndarray:
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise ValueError(f"it is over {_MAX_BYTES:,} bytes")
        if path.suffix.lower() == ".npy":
            return np.array(np.lib.format.open_memmap(path, "r"), np.float64)
        matrices = _matlab_matrices(path)
        if len(matrices) != 1:
            raise ValueError(f"it holds {len(matrices)} matrices with a side of {SEGMENTS}")
        return np.asarray(matrices[0], np.float64)
    except Exception as error:  # NumPy, h5py and SciPy each have their own for a file of the wrong kind
        reason = getattr(error, "strerror", None) or error
        raise UsageError(f"Cannot read the {_WHAT} {path}: {reason}. {_REMEDY}") from None


def _matlab_matrices(path: Path) -> list[np.ndarray]:
    def fits(shape: tuple[int, ...]) -> bool:
        return len(shape) == 2 and max(shape) == SEGMENTS

    if h5py.is_hdf5(path):  # MATLAB 7.3, which stores matrices transposed
        with h5py.File(path, "r", locking=False) as file:
            return [node[()].T for node in file.values() if fits(getattr(node, "shape", None) or ())]
    from scipy.io import loadmat

    return [value for value in loadmat(path).values() if fits(getattr(value, "shape", ()))]


def _read_table(path: Path) -> np.ndarray:
    """Numbers split by commas, semicolons, tabs or spaces, below any title or header and beside any row labels."""
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path, _WHAT, _MAX_BYTES).split("\n"), 1):
        cells = _cells(line)
        values = [_number(cell) for cell in cells]
        is_spoilt_row = len(cells) > 2 and None not in values[1:]  # it starts with #REF! or the like
        if not cells or (cells[0].startswith("#") and not is_spoilt_row):
            continue
        weights = [value for value in values if value is not None]
        if not rows and not any(0 < abs(weight) < 1 for weight in weights):
            continue
        if None in values[1:] or not weights or (rows and len(weights) != len(rows[0])):
            raise UsageError(f"Line {number} of the {_WHAT} {path} is not a row of numbers like the others. {_REMEDY}")
        rows.append(weights)
    table = np.array(rows)
    is_numbered = len(rows) > 1 and (np.diff(table[:, 0]) == 1).all()
    return table[:, 1:] if is_numbered else table


def _cells(line: str) -> list[str]:
    if re.search(r'[;\t]|"-?\d*,\d', line):  # a comma in such a line is a decimal mark
        cells = [cell.replace(",", ".") for cell in re.findall(r'"[^"]*"|[^;\t"]+', line) if cell.strip(", ")]
    else:
        cells = line.split("," if "," in line else None)
    return [text for cell in cells if (text := cell.strip().strip('"').strip())]


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace("−", "-"))
    except ValueError:
        return None
