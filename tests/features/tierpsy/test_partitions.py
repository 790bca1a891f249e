"""Partitions, workers, schedulers and interruptions change nothing."""

import pickle
import tracemalloc

import numpy as np
import pytest
from distributed import Client

from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner, local_runner
from chunkworm.engine.store import WorkStore
from tests.features.analytic import add_dataset, edit_table, wandering_worm, with_gaps, write_skeletons
from tests.features.tierpsy.running import assert_same_bytes, features_of, make_features


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """Gaps of every kind, some longer than a partition, among tracks of very different lengths."""
    gaps = (0, 3), (60, 62), (95, 101), (140, 147), (200, 430), (433, 470), (700, 701), (860, 900)
    tracks = [
        with_gaps(wandering_worm(900, 1), *gaps),
        wandering_worm(1, 2),
        with_gaps(wandering_worm(130, 3), (0, 130)),
        wandering_worm(5, 4),
        with_gaps(wandering_worm(150, 5), (1, 149)),
        wandering_worm(500, 6) + np.arange(500)[:, None, None] * [0, 0.6],  # drifts onto the food
    ]
    path = tmp_path_factory.mktemp("partitions") / "plate_skeletons.hdf5"
    write_skeletons(path, tracks, starts=[0, 5, 9, 300, 20, 310], dropped=[30, 31, *range(560, 680)])
    angles = np.linspace(0, 2 * np.pi, 90)
    add_dataset(path, "food_cnt_coord", tracks[-1][-1, 24] + 130 * np.column_stack([np.cos(angles), np.sin(angles)]))
    return path


@pytest.fixture(scope="module")
def whole(source):
    return features_of(source)


def test_the_example_has_every_event(whole):
    for event, states in {"motion_mode": {-1, 0, 1}, "food_region": {-1, 0, 1}, "turn": {0, 1}}.items():
        assert states < set(whole["timeseries_data"][event])


@pytest.mark.parametrize("partition_rows", [47, 333])
def test_cutting_tracks_changes_nothing(source, whole, partition_rows):
    assert_same_bytes(features_of(source, partition_rows=partition_rows), whole)


def test_threads_change_nothing(source, whole):
    with local_runner(3, Reporter()) as runner:
        assert_same_bytes(features_of(source, runner=runner, partition_rows=256), whole)


def test_a_cluster_changes_nothing(source, whole):
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with Client(processes=False, protocol="tcp://", **settings) as client:
        assert_same_bytes(features_of(source, runner=Runner(2, client=client), partition_rows=600), whole)


def test_the_order_of_the_source_rows_changes_nothing(source, whole, tmp_path):
    shuffled = tmp_path / source.name
    shuffled.write_bytes(source.read_bytes())
    order = np.random.default_rng(0).permutation(
        len(np.unique(whole["trajectories_data"]["old_trajectory_data_index"])) - 1
    )
    for name in ("trajectories_data", "blob_features"):
        edit_table(shuffled, lambda table: table[order], name)
    found = features_of(shuffled, partition_rows=400)
    rows = found["trajectories_data"]["old_trajectory_data_index"]
    rows[rows >= 0] = order[rows[rows >= 0]]
    assert_same_bytes(found, whole)


@pytest.mark.parametrize("failing_write", [1, 2, 6, 11, 15, 18])
def test_a_stopped_run_resumes_without_redoing_tasks(source, whole, tmp_path, monkeypatch, failing_write):
    written, write = [], WorkStore.write

    def write_until_the_disk_is_full(store, key, *arguments, **options):
        written.append(store.path / str(key))
        if len(written) == failing_write:
            raise OSError("No space left on device")
        write(store, key, *arguments, **options)

    monkeypatch.setattr(WorkStore, "write", write_until_the_disk_is_full)
    options = {"output": tmp_path / "out.hdf5", "store": tmp_path / "store", "partition_rows": 600}
    with pytest.raises(OSError, match="No space"):
        make_features(source, **options)
    assert not options["output"].exists()
    assert_same_bytes(features_of(source, **options), whole)
    assert len(written) - len(set(written)) <= 3  # the records of the one task that failed


def test_records_of_other_settings_are_not_reused(source, whole, tmp_path):
    options = {"output": tmp_path / "out.hdf5", "store": tmp_path / "store"}
    other = features_of(source, feat_derivate_delta_time=1, **options)
    assert other["stats"]["speed_90th"] != whole["stats"]["speed_90th"]
    assert_same_bytes(features_of(source, **options), whole)


def test_tasks_are_small(source):
    sizes = []

    class Measuring(Runner):
        def for_each(self, label, task, items, *rest, **options):
            sizes.extend(len(pickle.dumps((task, item))) for item in items)
            super().for_each(label, task, items, *rest, **options)

    make_features(source, runner=Measuring(), partition_rows=600)
    assert max(sizes) < 30_000


def test_memory_does_not_grow_with_a_track(whole, tmp_path):
    peaks = []
    for rows in (2048, 16384):
        source = write_skeletons(tmp_path / f"{rows}_skeletons.hdf5", [wandering_worm(rows, 0)])
        tracemalloc.start()
        make_features(source, partition_rows=1024)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.15 * peaks[0]
