"""Alignment from moves that are given, so that long and badly damaged logs are cheap to try."""

import dataclasses

import numpy as np
import pytest

from chunkworm.rigs.moving_stage.alignment import Mismatch, align_stage
from chunkworm.rigs.moving_stage.motion import SEEN_MOVE
from chunkworm.rigs.moving_stage.rig import StageLog, StageRig

FPS, MOVING = 25, 4
RIG = StageRig((-4, 4.2), FPS, 0.3)


class Recording:
    def __init__(self, moves=40, seed=0):
        random = np.random.default_rng(seed)
        self.starts = np.cumsum(random.integers(12, 90, moves))
        headings = np.cumsum(random.normal(0, 0.6, moves))
        self.travel = 30 * np.stack([np.cos(headings), np.sin(headings)], axis=1)
        self.stops = RIG.to_positions(np.cumsum(np.vstack([[500, 700], self.travel]), axis=0))
        self.frames = self.starts[-1] + 50
        self.positions = self.stops[self.starts.searchsorted(np.arange(self.frames))]
        self.positions[self.starts[:, None] + 1 + np.arange(MOVING)] = np.nan
        self.seen = np.zeros(moves, SEEN_MOVE)
        self.seen["first_pair"], self.seen["last_pair"] = self.starts, self.starts + MOVING
        self.seen["travel"] = self.travel + random.normal(0, 0.2, self.travel.shape)
        self.log = np.column_stack([np.append(0, self.starts / FPS + random.normal(0.3, 0.04, moves)), self.stops])

    def align(self, log=None, seen=None, blind=slice(0), rig=RIG):
        log, is_blind = self.log if log is None else log, np.zeros(self.frames - 1, bool)
        is_blind[blind] = True
        rows = StageLog(np.zeros(len(log), "S1"), log[:, 0], log[:, 1:])
        return align_stage(self.seen if seen is None else seen, is_blind, np.arange(self.frames) / FPS, rows, rig)

    def check(self, alignment, microns=1e-9):
        assert alignment.mismatch is None
        np.testing.assert_allclose(alignment.positions, self.positions, atol=microns, rtol=0)


def test_the_rig_s_geometry_is_the_documented_one():
    np.testing.assert_allclose(RIG.signed_scale, [-4, 4])
    assert np.arcsin(RIG.rotation[1, 0]) == pytest.approx(-0.0244, abs=1e-4)
    position = np.array([[100.0, 200.0]])
    np.testing.assert_allclose(4 * RIG.to_pixels(position)[0], -RIG.rotation.T @ np.diag([-1, 1]) @ position[0])
    np.testing.assert_allclose(RIG.to_positions(RIG.to_pixels(position)), position)


@pytest.mark.parametrize(("rate", "lag"), [(1, 0), (1.01, 0), (0.95, 0), (1.01, 6)])
def test_the_log_s_clock_may_lag_and_drift_for_an_hour(rate, lag):
    recording = Recording(1800)
    recording.log[1:, 0] = recording.log[1:, 0] * rate + lag
    recording.check(recording.align())


def test_the_clock_may_jump_where_frames_were_dropped_unrecorded():
    recording = Recording()
    recording.log[20:, 0] += 3
    recording.check(recording.align())


def test_any_row_may_be_missing_and_the_images_stand_in():
    recording = Recording(12)
    for row in range(len(recording.log)):
        alignment = recording.align(np.delete(recording.log, row, axis=0))
        recording.check(alignment, microns=3)
        assert alignment.unlogged == (row > 0)


@pytest.mark.parametrize("kind", ["elsewhere", "the same", "the next", "halfway"])
@pytest.mark.parametrize("share", [0.05, 0.5, 0.95])
def test_a_false_row_anywhere_is_ignored(kind, share):
    recording = Recording(12)
    ends = np.vstack([recording.log, recording.log[-1] + [1.5, 90, 90]])
    for row in range(1, len(ends)):
        before, after = ends[row - 1 : row + 1]
        places = {"elsewhere": before + 77, "the same": before, "the next": after, "halfway": (before + after) / 2}
        false_row = [before[0] + share * (after[0] - before[0]), *places[kind][1:]]
        recording.check(recording.align(np.insert(recording.log, row, false_row, axis=0)))


def test_a_log_that_stops_early_is_used_as_far_as_it_goes():
    recording = Recording()
    alignment = recording.align(recording.log[:16])
    recording.positions[recording.starts[15] + 1 :] = np.nan
    recording.check(alignment)
    assert alignment.unplaced_frames == recording.frames - recording.starts[15] - 1 - 25 * MOVING


def test_moves_may_lie_before_and_after_the_video():
    recording = Recording()
    recording.log[:, 0] += 2
    recording.check(recording.align(np.vstack([[0, 1, 2], recording.log, [recording.frames, 3, 4]])))


@pytest.mark.parametrize("is_out_of_view", [True, False])
def test_moves_that_were_not_seen_are_taken_from_the_log(is_out_of_view):
    recording = Recording()
    hidden = slice(recording.starts[10] - 5, recording.starts[12] + 10) if is_out_of_view else slice(0)
    alignment = recording.align(seen=np.delete(recording.seen, [10, 11, 12]), blind=hidden)
    is_placed = np.isfinite(alignment.positions[:, 0])
    np.testing.assert_allclose(alignment.positions[is_placed], recording.positions[is_placed])
    assert (~is_placed).sum() <= 37 * MOVING + 3 * 16


def test_the_worm_s_own_jerks_are_no_moves():
    recording = Recording()
    jerks = np.array([(start + 7, start + 8, (2, -1)) for start in recording.starts[::2]], SEEN_MOVE)
    recording.check(recording.align(seen=np.sort(np.concatenate([recording.seen, jerks]), order="first_pair")))


def test_a_stage_that_never_moves_has_one_position():
    recording = Recording()
    assert (recording.align(recording.log[:1], recording.seen[:0]).positions == recording.stops[0]).all()


@pytest.mark.parametrize("moves", [5, 12, 300])
def test_another_recording_s_log_is_refused(moves):
    recording = Recording(moves)
    for seed in range(1, 11):
        alignment = recording.align(Recording(moves, seed).log)
        assert alignment.mismatch is not None and np.isnan(alignment.positions).all()


def test_the_mismatch_is_named():
    recording = Recording()
    mirrored = dataclasses.replace(RIG, microns_per_pixel_xy=(4, -4.2))
    assert recording.align(rig=mirrored).mismatch is Mismatch.DIRECTIONS
    assert recording.align(recording.log[:1]).mismatch is Mismatch.TIMES
    assert recording.align(seen=recording.seen[:0]).mismatch is Mismatch.TIMES
    assert recording.align(seen=recording.seen[:0], blind=slice(None)).mismatch is Mismatch.NOTHING_IN_VIEW
