"""All that follows from declaring a stage: fingerprints, checkpoints, resuming, progress and what is due."""

from pathlib import Path

import numpy as np
import pytest
import zarr

from chunkworm import ChunkwormError, Params
from chunkworm.core.params import first_step
from chunkworm.engine.execution import Execution
from chunkworm.engine.runner import Runner
from chunkworm.engine.stage import Stage
from chunkworm.engine.store import WorkStore
from chunkworm.workflow.analysis import analyse
from chunkworm.workflow.catalogue import OUTPUT_STAGES
from chunkworm.workflow.request import Request
from chunkworm.workflow.sources import identify
from tests.engine import toy_stage
from tests.engine.toy_stage import COUNTS_FILE, CountParams
from tests.support import read_arrays
from tests.workflow.recordings import put_video


def analysed(folder, **values):
    source = identify(put_video(folder / "plate.mp4", frames=125))
    request = Request(CountParams(**values), stages=(*OUTPUT_STAGES, COUNTS_FILE))
    return [path.name for path in analyse(source, source.outputs(folder), request, Runner()).written]


def long_skeletons(folder):
    return read_arrays(folder / "plate_counts.hdf5")["long"].sum()


def test_a_new_stage_is_due_when_its_parameter_or_its_input_changes(tmp_path):
    assert analysed(tmp_path)[-1] == "plate_counts.hdf5"
    lengths = read_arrays(tmp_path / "plate_skeletons.hdf5")["skeleton_length"]
    assert long_skeletons(tmp_path) == np.isfinite(lengths).sum() > 200
    assert analysed(tmp_path) == []
    middle = float(np.nanmedian(lengths))
    assert analysed(tmp_path, length_limit=middle) == ["plate_counts.hdf5"]
    assert long_skeletons(tmp_path) == (lengths > middle).sum()
    assert analysed(tmp_path, length_limit=middle, feat_skel_smooth_window=7) == ["plate_featuresN.hdf5"]
    assert "plate_counts.hdf5" in analysed(tmp_path, length_limit=middle, worm_bw_thresh_factor=1.1)


@pytest.fixture
def written(monkeypatch):
    """The keys of the records that are written. The disk is full once, at the toy stage's third."""
    keys, write = [], WorkStore.write

    def noting(store, key, arrays):
        if store.path.name.startswith("counting"):
            keys.append(key)
            if len(keys) == 3:
                raise OSError("No space left on device")
        write(store, key, arrays)

    monkeypatch.setattr(WorkStore, "write", noting)
    return keys


@pytest.mark.parametrize(("values", "tasks"), [({}, 6), ({"length_limit": 1}, 8)], ids=["same", "changed"])
def test_a_new_stage_resumes_with_the_records_that_still_hold(tmp_path, written, values, tasks):
    with pytest.raises(ChunkwormError, match="No space"):
        analysed(tmp_path)
    assert not (tmp_path / "plate_counts.hdf5").exists()
    assert analysed(tmp_path, **values) == ["plate_counts.hdf5"]
    assert len(written) == tasks and len(set(written)) == 5 and long_skeletons(tmp_path) > 200
    assert not list(tmp_path.glob("*_work"))


def test_zarr_can_walk_the_work_store(tmp_path, monkeypatch):
    monkeypatch.setattr(WorkStore, "remove", lambda store: None)
    analysed(tmp_path)
    folder = tmp_path / "plate_chunkworm_work"
    members = dict(zarr.open_group(folder, mode="r").members(max_depth=None))
    arrays = {name: node for name, node in members.items() if isinstance(node, zarr.Array)}
    assert arrays.keys() == {path.parent.relative_to(folder).as_posix() for path in folder.rglob("c.0")}
    assert len(arrays) > 20 and all(
        node[:].tobytes() == (folder / name / "c.0").read_bytes() for name, node in arrays.items()
    )


def test_a_stage_cannot_read_a_parameter_that_it_does_not_declare():
    stage = Stage("careless", params=("thresh_C",), result=lambda driver: driver.params.dilation_size)
    with pytest.raises(AttributeError, match="dilation_size, and must declare it"):
        Execution(Params(), (), {})[stage]


def test_every_parameter_with_a_step_is_declared_by_some_stage():
    declared = {name for output in OUTPUT_STAGES for stage in output.lineage for name in vars(stage.declared(Params()))}
    assert {name for name in Params.model_fields if first_step(name)} - declared == set()


def test_the_manual_shows_this_stage():
    page = Path(__file__).parents[2] / "docs/architecture.md"
    assert Path(toy_stage.__file__).read_text(encoding="utf-8") in page.read_text(encoding="utf-8")
