"""The swings of the nose."""

import functools

import numpy as np

from chunkworm.core.blocks import Series, Workspace, find_runs
from chunkworm.core.kernels import kernel
from chunkworm.features.openworm.signals import bell, convolve, direction, wrap
from chunkworm.features.openworm.streams import fill_gaps
from chunkworm.features.series import derivative

_SMOOTHING_S = 0.1
_UNKNOWN = 2


def foraging(noses: Series, fps: float, ventral_sign: float, workspace: Workspace) -> Series:
    """The columns `foraging_amplitude` and `foraging_speed`."""
    reach = round(_SMOOTHING_S * fps)
    measure = functools.partial(_bend_and_speed, reach=reach, fps=fps, ventral_sign=ventral_sign)
    series = workspace.map(measure, fill_gaps(noses, workspace, max(0, 2 * reach - 1)), reach=reach + 1)
    signs = (np.where(np.isnan(block[:, 0]), _UNKNOWN, np.sign(block[:, 0])) for block in workspace.read(series))
    swings = find_runs((block.astype(np.int8),) for block in signs)

    def swing_of(start: int, stop: int) -> np.ndarray:
        return swings.starts.searchsorted(np.arange(start, stop), "right") - 1

    sizes = np.zeros(len(swings.starts))
    for start, stop in workspace.blocks(len(series)):
        np.fmax.at(sizes, swing_of(start, stop), np.abs(series[start:stop][:, 0]))
    amplitudes = sizes * swings.keys[0]
    for start, stop in workspace.blocks(len(series)):
        speeds = series[start:stop][:, 1]
        series[start:stop] = np.column_stack(
            [np.where(np.isnan(speeds), np.nan, amplitudes[swing_of(start, stop)]), speeds]
        )
    return series


def _bend_and_speed(noses: np.ndarray, reach: int, fps: float, ventral_sign: float) -> np.ndarray:
    bends = ventral_sign * _nose_bends(noses)
    if reach:
        weights = bell(reach) / reach  # their sum is near 1 but, as in Tierpsy, not made so
        weights.flags.writeable = False  # like a kernel's constants, so that one compiled `convolve` serves both
        bends = convolve(bends, weights)
    return np.column_stack([bends, np.where(np.isnan(bends), np.nan, derivative(bends, 2, fps))])


@kernel
def _nose_bends(noses: np.ndarray) -> np.ndarray:
    bends = np.empty(len(noses))
    for row in range(len(noses)):
        bends[row] = wrap(direction(noses[row, 0], noses[row, 1]) - direction(noses[row, 2], noses[row, 3]))
    return bends
