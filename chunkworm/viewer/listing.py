"""The list of a path's recordings, kept up to date. A recording keeps its number for as long as the viewer runs."""

import collections
import itertools
import os
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from chunkworm.engine.fingerprints import digest
from chunkworm.formats.names import MASKED_FOLDER, RAW_FOLDERS, RESULTS_FOLDER, folded
from chunkworm.video.series import natural_key
from chunkworm.viewer.catalogue import Companions, find_recordings, search_recordings
from chunkworm.viewer.statuses import KnownStatus
from chunkworm.workflow.edits.files.locating import EditedFiles

_TIERPSY_FOLDERS = {*RAW_FOLDERS, MASKED_FOLDER, RESULTS_FOLDER}
_ANSWER_SECONDS = 0.5
"""A request waits so long for a look at the files, and then gets what is known by now."""
_WANTED_SECONDS = 5
_LONG_LIST = 200
_QUICK_SECONDS, _PAUSE_RATIO, _LONGEST_PAUSE_SECONDS = 0.1, 4, 15
# How a recording is known again, the surest way first. Its results count most, since the user may be editing them.
_IDENTITIES: tuple[Callable[[Companions], Sequence[Hashable]], ...] = (
    lambda each: [(each.name, each.video, each.results)] if each.results else [],
    lambda each: [(each.name, each.results)] if each.results else [],
    lambda each: [path for path in (each.video, each.masked) if path],
    lambda each: [(each.name, each.folder)],
)


class _Search(NamedTuple):
    recordings: list[Companions]
    """By number, with those that have gone."""
    order: list[int]
    """The numbers of those that are there, sorted."""
    rows: list[dict[str, Any]]
    faults: list[str]


class Listing:
    def __init__(self, path: Path) -> None:
        self.path, found = path, find_recordings(path)
        self._is_tree = all(each.root for each in found)
        self._root = path if self._is_tree else path.parent
        self._searching, self._starting = threading.Lock(), threading.Lock()
        self._statuses: collections.defaultdict[int, KnownStatus] = collections.defaultdict(KnownStatus)
        self._look: threading.Thread | None = None
        self._next_look = self._wanted_until = 0.0
        found.sort(key=self._sort_key)
        self._latest = self._described(found, list(range(len(found))), [])

    @property
    def recordings(self) -> list[Companions]:
        return self._latest.recordings

    def title(self, number: int) -> str:
        return str(self._latest.rows[number]["title"])

    def describe(self) -> dict[str, Any]:
        """A status is None until it has been read. `version` changes when anything does."""
        self._wanted_until = time.monotonic() + _WANTED_SECONDS
        if look := self.look_soon():
            look.join(_ANSWER_SECONDS)
        latest = self._latest
        rows = [row | {"status": self._statuses[number].last} for number, row in enumerate(latest.rows)]
        listing = {"path": str(self.path), "recordings": rows, "order": latest.order, "faults": latest.faults}
        return listing | {"version": digest(listing)}

    def look_soon(self) -> threading.Thread | None:
        """Start a look at the files, unless one is going on. The longer they take, the rarer they are."""
        with self._starting:
            if self._look and self._look.is_alive():
                return self._look
            if time.monotonic() < self._next_look and not self._is_unread():
                return None
            self._look = threading.Thread(target=self._look_at_files, name="chunkworm-listing", daemon=True)
            self._look.start()
            return self._look

    def search(self) -> None:
        with self._searching:
            known = self.recordings
            found, faults = search_recordings(self.path) if self._is_tree else ([known[0].found_again()], [])
            found.sort(key=self._sort_key)
            order = _numbers(found, known) if self._is_tree else [0]
            numbered = dict(enumerate(known)) | dict(zip(order, found, strict=True))
            self._latest = self._described([numbered[number] for number in sorted(numbered)], order, faults)

    def close(self) -> None:
        self._wanted_until = 0

    def _look_at_files(self) -> None:
        started = time.monotonic()
        if not self._is_unread():
            self.search()
        latest = self._latest
        for number in latest.order:
            if time.monotonic() > self._wanted_until:  # or watching a recording would be slowed for nobody
                break
            self._statuses[number].current(latest.recordings[number])
        if (seconds := time.monotonic() - started) > _QUICK_SECONDS:
            self._next_look = time.monotonic() + min(_PAUSE_RATIO * seconds, _LONGEST_PAUSE_SECONDS)

    def _is_unread(self) -> bool:
        """Whether the page is waiting for the statuses of a long list, which another search would only delay."""
        order = self._latest.order
        is_long = len(order) > _LONG_LIST
        return is_long and time.monotonic() < self._wanted_until and self._statuses[order[-1]].last is None

    def _described(self, recordings: list[Companions], order: list[int], faults: list[str]) -> _Search:
        namesakes = collections.defaultdict(list)
        for number in order:
            namesakes[folded(recordings[number].name)].append(number)
        titles: dict[int, str] = {}
        for numbers in namesakes.values():
            titles.update(zip(numbers, self._titles([recordings[number] for number in numbers]), strict=True))
        rows = [
            {
                "name": each.name,
                "title": titles.get(number, each.name),
                "folder": str(Path(*self._parts(each))),
                "hasMask": each.masked is not None,
                "hasTracks": each.results is not None,
                "hasFeatures": bool(each.results and (os.path.isfile(each.outputs.features) or each.openworm)),  # noqa: PTH113
                "hasEdits": bool(each.results) and os.path.isfile(EditedFiles(each.outputs).journal),  # noqa: PTH113
            }
            for number, each in enumerate(recordings)
        ]
        return _Search(recordings, order, rows, faults)

    def _titles(self, namesakes: list[Companions]) -> list[str]:
        """The plainest that tell them apart."""
        spellings: tuple[Callable[[Companions], Sequence[str]], ...] = (
            lambda each: [each.name],
            lambda each: [*self._place(each), each.name],
            lambda each: [*self._place(each), each.video.name if each.video else each.name],
            lambda each: [*self._parts(each), each.video.name if each.video else each.name],
        )
        titles = [each.name for each in namesakes]
        for spell in spellings:
            clashes = {title for title, count in collections.Counter(map(folded, titles)).items() if count > 1}
            titles = [
                Path(*spell(each)).as_posix() if folded(title) in clashes else title
                for each, title in zip(namesakes, titles, strict=True)
            ]
        return titles

    def _parts(self, recording: Companions) -> tuple[str, ...]:
        parts, root = recording.folder.parts, self._root.parts
        return parts[len(root) :] if parts[: len(root)] == root else parts

    def _place(self, recording: Companions) -> list[str]:
        """Its folder below the served one, without the names that change as it is analysed."""
        parts, root = (
            [part for part in folder.parts if part not in _TIERPSY_FOLDERS] for folder in (recording.folder, self._root)
        )
        return parts[len(root) :] if parts[: len(root)] == root else parts

    def _sort_key(self, recording: Companions) -> tuple[object, object]:
        return [natural_key(part) for part in self._place(recording)], natural_key(recording.name)


def _numbers(found: list[Companions], known: list[Companions]) -> list[int]:
    """The number that each had, or else a new one."""
    numbers: dict[int, int] = {}
    for identities in _IDENTITIES:
        taken = set(numbers.values())
        free = {key: number for number, each in enumerate(known) if number not in taken for key in identities(each)}
        for index in (index for index in range(len(found)) if index not in numbers):
            number = next((free[key] for key in identities(found[index]) if key in free), None)
            if number is not None and number not in taken:
                numbers[index] = number
                taken.add(number)
    new = itertools.count(len(known))
    return [numbers[index] if index in numbers else next(new) for index in range(len(found))]
