"""Smoothing that several steps share."""

import functools

import numpy as np


def raise_to_odd(number: int) -> int:
    return number | 1


@functools.cache
def savgol_weights(window: int) -> np.ndarray:
    """Cubic Savitzky–Golay weights, (window, window): row i gives the fitted cubic's value at sample i.

    The middle row serves the inside of a series, and the others its ends. The result is shared: do not change it.
    """
    basis, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, window), min(4, window)))
    return basis @ basis.T
