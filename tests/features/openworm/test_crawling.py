"""The shortcut through the spectrum gives what the whole transform gives."""

import numpy as np
import pytest

from chunkworm.core.blocks import Workspace
from chunkworm.features.openworm.crawling import crawling
from chunkworm.features.openworm.signals import pick_extrema


def measured(signal, fps, modes=1.0, block_rows=10_000):
    result = crawling(signal[:, None].repeat(6, axis=1), np.full(len(signal), modes), fps, Workspace(block_rows))
    return result[:, [0, 3]]


def by_definition(signal, row, fps):
    crossings = np.flatnonzero(np.sign(signal[:-1]) != np.sign(signal[1:]))
    before, after = list(crossings[crossings < row]), list(crossings[crossings >= row][::-1] + 1)
    while before and after and after[-1] - before[-1] + 1 < round(fps / 2):
        (before if row - before[-1] < after[-1] - row else after).pop()
    reach = max(row - before[-1], after[-1] - row) if before and after else len(signal)
    if reach > min(row, len(signal) - 1 - row, round(15 * fps)):
        return np.nan, np.nan
    window = signal[row - reach : row + reach + 1]
    spectrum, spacing = np.abs(np.fft.rfft(window, 16384)), round(np.sqrt(len(window)))
    peak = spectrum.argmax()
    minima = np.sort(pick_extrema(spectrum[:2048], -1.0, spacing, -np.inf))
    if (minima > peak).any() and minima[minima > peak][0] + spacing >= 2048:
        minima = np.sort(pick_extrema(spectrum, -1.0, spacing, -np.inf))
    frequency = peak * np.floor(fps) / 16382
    if peak >= 2048 or frequency < 1 / 60 or not minima[0] < peak < minima[-1]:
        return np.nan, np.nan
    low, high = minima[0], minima[minima > peak][0]
    if spectrum[[low, high]].max() > spectrum[peak] / 2 or (spectrum[low:high] ** 2).sum() < (spectrum**2).sum() / 2:
        return np.nan, np.nan
    return np.sign(window.mean()) * np.array([2 * spectrum[peak] / len(window), frequency])


@pytest.mark.parametrize(
    ("fps", "hertz", "noise"), [(25, 0.4, 0.05), (14.9999, 1.6, 0.3), (30, 0.05, 0.01), (10, 0.3, 1)]
)
def test_it_equals_the_whole_transform(fps, hertz, noise):
    random = np.random.default_rng(0)
    phase = 2 * np.pi * hertz * np.arange(1200) / fps
    signal = np.sin(phase) + 0.8 * np.sin(3.3 * phase) * (np.arange(1200) > 600) + random.normal(0, noise, 1200)
    expected = np.array([by_definition(signal, row, fps) for row in range(0, len(signal), 2)])
    assert 20 < np.isfinite(expected[:, 0]).sum() < len(expected)
    np.testing.assert_allclose(measured(signal, fps, block_rows=500)[::2], expected, rtol=1e-8)


def test_a_sine_has_its_amplitude_and_frequency_unless_paused():
    signal = 30 * np.sin(2 * np.pi * 0.5 * (np.arange(500) + 0.3) / 25)
    assert np.nanmedian(np.abs(measured(signal, 25)), axis=0) == pytest.approx([30, 0.5], rel=0.2)
    assert np.isnan(measured(signal, 25, modes=0.0)).all()
    assert np.isnan(measured(np.ones(500), 25)).all()
