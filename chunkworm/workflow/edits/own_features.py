"""A feature file that chunkworm wrote, and so can make again from edited skeletons with the same parameters."""

import contextlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chunkworm.core.params import Params
from chunkworm.engine.cluster import open_runner
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner
from chunkworm.engine.stage import Stage
from chunkworm.engine.store import WorkStore
from chunkworm.formats.hdf5_reader import open_hdf5
from chunkworm.formats.hdf5_writer import GROUP
from chunkworm.workflow.catalogue import write_derived
from chunkworm.workflow.edits.files.writing import REVISION_ATTRIBUTE
from chunkworm.workflow.paths import Outputs
from chunkworm.workflow.plan import State, Target, derived_target
from chunkworm.workflow.stamps import stored_fingerprints


@dataclass(frozen=True)
class OwnFeatures:
    stage: Stage[Any]
    outputs: Outputs
    params: Params

    @classmethod
    def find(cls, stage: Stage[Any], outputs: Outputs) -> "OwnFeatures | None":
        """None if the file or its skeletons are missing, or if Tierpsy wrote it."""
        if not outputs.skeletons.is_file() or stored_fingerprints(outputs.of(stage)) is None:
            return None
        with open_hdf5(outputs.of(stage)) as file:
            arguments = json.loads(json.loads(file[f"{GROUP}/{stage.steps[-1]}"][()])["func_arguments"])
        return cls(stage, outputs, Params(**{k: value for k, value in arguments.items() if k in Params.model_fields}))

    @property
    def path(self) -> Path:
        return self.outputs.of(self.stage)

    def target(self) -> Target:
        return derived_target(self.stage, self.outputs.skeletons, self.outputs, self.params)

    def is_current(self) -> bool:
        return self.target().state() is State.CURRENT

    def make_again(self, revision: str, runner: Runner | None, reporter: Reporter) -> None:
        """Without a runner, on this machine's cores."""
        stamp = self.target().stamp | {REVISION_ATTRIBUTE: revision}
        # Apart from a run's own store, which may hold hours of unfinished work.
        store = WorkStore(self.outputs.results_folder / f".{self.outputs.name}_edits_work")
        with contextlib.ExitStack() as stack:
            runner = runner or stack.enter_context(open_runner(None, None, reporter))
            store.remove()
            stack.callback(store.remove)
            write_derived(self.stage, self.outputs.skeletons, self.path, stamp, self.params, store, runner)
