"""Runs stages: each once, and of each only the tasks whose records an earlier run did not leave."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da

from chunkworm import __version__
from chunkworm.engine.fingerprints import digest, fingerprint
from chunkworm.engine.progress import Silence
from chunkworm.engine.runner import Runner
from chunkworm.engine.stage import Bulk, Context, Driver, Partition, Result, Stage, nothing
from chunkworm.engine.store import STORE_FORMAT_VERSION, WorkStore
from chunkworm.engine.worker import return_freed_memory

WHOLE = "whole"
"""The key of the one record of a stage that has no partitions."""


Watcher = Callable[[WorkStore, Partition, float], bool]
"""Is shown a section, each block as it is finished, and the share of blocks that were due, until it says True."""


class Given(NamedTuple):
    """A stage's result, from outside."""

    result: Any
    identity: str = ""
    """Changes whenever later stages' results would."""


class Execution:
    """The stages' results for one set of parameters, steps and given results. Without a store, no task can run."""

    def __init__(
        self,
        params: Any,
        steps: Collection[str],
        given: Mapping[Stage[Any], Given],
        store: WorkStore | None = None,
        runner: Runner | None = None,
    ) -> None:
        self._params, self._steps = params, steps
        self._store = WorkStore((store.path if store else Path()).absolute())
        self._runner = runner or Runner(reporter=Silence())
        self._results = {stage: each.result for stage, each in given.items()}
        self._identities = {stage: each.identity for stage, each in given.items()}
        self._sections: dict[Stage[Any], WorkStore] = {}
        self._due: set[Stage[Any]] = set()
        self._watchers: dict[Stage[Any], Watcher] = {}
        self._finished: set[Stage[Any]] = set()

    def __getitem__(self, stage: Stage[Result]) -> Result:
        if stage not in self._results:
            self._results[stage] = self._run(stage)
        return self._results[stage]

    def check(self, outputs: Iterable[Stage[Any]]) -> None:
        """Run now all that needs no task and no missing input, so that it raises its errors before any long work."""
        for stage in _lineage(outputs):
            if all(each in self._results or not (each.is_given or each.task or each.output) for each in stage.lineage):
                self[stage]

    def write(
        self,
        files: Mapping[Stage[Any], tuple[Path, dict[str, str]]],
        watchers: Mapping[Stage[Any], Watcher] | None = None,
    ) -> None:
        """Write the outputs of these stages to these paths, with these stamps.

        Whatever else the store holds is deleted, unless they have no use for the store.
        """
        self.check(files)
        self._due, self._watchers = self._needed(files), dict(watchers or {})
        self._finished = set()
        sections = [self.section(stage).path.name for stage in _lineage(files) if stage.task]
        if sections:
            self._store.keep_only(sections)
        for stage in files:
            self._restore(stage.consumes)
        companions_first = sorted(files, key=lambda stage: any(each.file.accompanies is stage for each in files))
        with self._runner.beside(lambda: self._runner.delete(self._store.discarded) if sections else None):
            ready: list[Callable[[], None]] = []
            for stage in companions_first:
                if any(each.task and each not in self._results for each in _lineage(stage.inputs)):
                    with self._runner.beside(functools.partial(_call_all, ready)):
                        self._run_inputs(stage)
                    ready = []
                self._run_inputs(stage)
                ready.append(functools.partial(self._write, stage, *files[stage]))
            _call_all(ready)

    def section(self, stage: Stage[Any]) -> WorkStore:
        """Where a stage's records lie. Another release may compute other things, so it has its own sections."""
        if stage not in self._sections:
            made_from = fingerprint(stage, self._params, self._steps, self._identities)
            name = f"{stage.name.replace(' ', '_')}-{digest(made_from, __version__, STORE_FORMAT_VERSION)[:12]}"
            self._sections[stage] = self._store.section(name)
        return self._sections[stage]

    def _run_inputs(self, stage: Stage[Any]) -> None:
        for each in stage.inputs:
            self[each]

    def _needed(self, stages: Iterable[Stage[Any]]) -> set[Stage[Any]]:
        """These stages and all that they may run."""
        needed = set(stages)
        for stage in reversed(list(_lineage(needed))):
            if stage in needed and not (stage.otherwise is nothing and self._is_off(stage)):
                needed.update(stage.inputs)
        return {stage for stage in needed if not self._is_off(stage)}

    def _is_off(self, stage: Stage[Any]) -> bool:
        return bool(stage.otherwise) and not stage.is_on(self._steps)

    def _write(self, stage: Stage[Any], path: Path, stamp: dict[str, str]) -> None:
        self._results[stage] = stage.file.write(self._driver(stage), path, stamp)
        self._free_after(stage)

    def _run(self, stage: Stage[Any]) -> Any:
        assert not stage.is_given, f"{stage} must be given"
        driver = self._driver(stage)
        if stage.otherwise and self._is_off(stage):
            return stage.otherwise(driver)
        self._run_inputs(stage)
        if stage.task:
            partitions = self._run_tasks(stage, driver) if stage.partition else self._run_whole(stage, driver)
            driver = dataclasses.replace(driver, partitions=partitions)
        self._free_after(stage)
        return_freed_memory()
        return stage.result(driver) if stage.result else None

    def _free_after(self, stage: Stage[Any]) -> None:
        self._finished.add(stage)
        for bulk in stage.consumes if stage in self._due else ():
            if not any(bulk in each.consumes for each in self._due - self._finished):
                self._runner.free(self.section(bulk.stage), bulk.name)

    def _restore(self, needs: Iterable[Bulk]) -> bool:
        """Forget a stage whose bulk an earlier run deleted, and all after it. Says whether there was one."""
        lost = {bulk.stage for bulk in needs if self.section(bulk.stage).has_freed(bulk.name)}
        for stage in reversed(list(_lineage(self._due))):  # so that a kill leaves no records without their inputs
            if not stage.output and not lost.isdisjoint(stage.lineage):
                self._results.pop(stage, None)
                self._finished.discard(stage)
                if stage.task:
                    self.section(stage).remove()
        return bool(lost)

    def _run_whole(self, stage: Any, driver: Driver) -> list[Partition]:
        if WHOLE not in driver.store:
            # Such a task may look at the machine, and so answer otherwise than it did for the later stages' records.
            for later, section in list(self._sections.items()):
                if stage in later.lineage:
                    section.remove()
            driver.store.write(WHOLE, stage.task(driver, None))
        return [Partition(WHOLE, 1, None)]

    def _run_tasks(self, stage: Any, driver: Driver) -> list[Partition]:
        cut = stage.partition(driver)
        if is_array := isinstance(cut, da.Array):
            bounds = list(itertools.accumulate(cut.chunks[0], initial=0))
            partitions = [Partition(block_key(a), b - a, range(a, b)) for a, b in itertools.pairwise(bounds)]
        else:
            partitions = list(cut)
        finished = driver.store.holding(partition.key for partition in partitions)
        due = [index for index, partition in enumerate(partitions) if str(partition.key) not in finished]
        if due and self._due and self._restore(stage.consumes):
            self._run_inputs(stage)
            return self._run_tasks(stage, driver)
        driver.store.create()
        shared = {each.name: self._results[each] for each in stage.lineage if each.is_shared and each in self._results}
        context = Context(driver.params, driver.store, driver._stores, shared.__getitem__, driver.wanted)
        label, sizes = stage.name.capitalize(), [partition.size for partition in partitions]
        if is_array:
            task, due_share = functools.partial(_store_block, stage.task, context), len(due) / len(partitions)

            def watch(index: int) -> None:
                if stage in self._watchers and self._watchers[stage](driver.store, partitions[index], due_share):
                    del self._watchers[stage]

            self._runner.map_blocks(label, task, cut, stage.unit, due, watch)
        else:
            task = functools.partial(_store_partition, stage.task, context)
            self._runner.for_each(label, task, partitions, sizes, stage.unit, due, stage.per_task)
        return partitions

    def _driver(self, stage: Stage[Any]) -> Driver:
        behind = {each.name: each for each in stage.lineage}
        assert len(behind) == len(stage.lineage), f"two stages behind {stage} have one name"
        return Driver(
            params=stage.declared(self._params),
            store=self.section(stage) if stage.task else self._store,
            _stores={name: self.section(each) for name, each in behind.items() if each.task},
            _result_of=lambda name: self[behind[name]],
            wanted=frozenset(bulk.name for each in self._due for bulk in each.consumes if bulk.stage is stage),
            runner=self._runner,
            steps=tuple(step for step in self._steps if any(step in each.steps for each in stage.lineage)),
            all_params=self._params,
        )


def block_key(start: int) -> str:
    """The key of the record of an array's block."""
    return f"block-{start}"


def _lineage(stages: Iterable[Stage[Any]]) -> Iterable[Stage[Any]]:
    return dict.fromkeys(each for stage in stages for each in stage.lineage)


def _call_all(calls: list[Callable[[], None]]) -> None:
    for call in calls:
        call()


def _store_record(task: Any, context: Context, key: object, work: Any) -> None:
    if key not in context.store:  # a task that is tried again may have finished some of its partitions
        context.store.write(key, task(context, work))


def _store_partition(task: Any, context: Context, partition: Partition) -> None:
    _store_record(task, context, partition.key, partition.work)


def _store_block(task: Any, context: Context, start: int, block: Any) -> None:
    _store_record(task, context, block_key(start), (start, block))
