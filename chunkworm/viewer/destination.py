"""Where a run of a recording writes: over its results, so that a folder never holds two sets of one plate."""

import dataclasses
import itertools
import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from chunkworm.core.errors import ChunkwormError
from chunkworm.formats.folders import results_root_for
from chunkworm.formats.names import MASKED_FOLDER
from chunkworm.viewer.catalogue import Companions
from chunkworm.workflow.batch.collecting import BatchItem, item_in_tree
from chunkworm.workflow.batch.logs import LogEvent, last_event, logged_command
from chunkworm.workflow.batch.status import where_results_are
from chunkworm.workflow.catalogue import FEATURE_FILES, OUTPUT_STAGES, stages_named
from chunkworm.workflow.paths import Outputs
from chunkworm.workflow.sources import Source, SourceKind

_OUTPUTS_FLAG = "--outputs"
_SPECIAL_ON_WINDOWS = re.compile(r"[&|<>^(),;'`{}#@]")


@dataclass(frozen=True)
class Destination:
    item: BatchItem
    output_names: str | None
    """The value of `--outputs`, if the last run left some out."""

    def arguments(self, params_file: Path | None = None) -> list[str]:
        """Those of `chunkworm`. Every path is absolute, so none can be taken for an option."""
        return [
            "run",
            str(self.item.source.path),
            *self._folder_options(),
            *([_OUTPUTS_FLAG, self.output_names] if self.output_names else []),
            *(["-p", str(params_file.absolute())] if params_file else []),
        ]

    def printed(self, params_file: Path | None = None) -> str:
        return command_line(["chunkworm", *self.arguments(params_file)])

    def _folder_options(self) -> list[str]:
        source, outputs = self.item.source, self.item.outputs
        results = str(outputs.results_folder)
        if outputs == source.outputs(None):
            return []
        if outputs == source.outputs(outputs.results_folder):
            return ["-o", results]
        masks = ["--mask_dir_root", str(outputs.mask_folder)] if source.kind is SourceKind.VIDEO else []
        return [*masks, "--results_dir_root", results]


def find_destination(companions: Companions) -> Destination:
    if not (companions.video or companions.masked):
        raise ChunkwormError(f"{companions.name} cannot be analysed again: its video was not found.")
    item = batch_item(companions)
    return Destination(item, _earlier_output_names(item))


def batch_item(companions: Companions) -> BatchItem:
    """With the folders that its files are in, or else those that a run of the served folder would choose."""
    folder, masked = companions.results or companions.traces, companions.masked
    if (path := companions.video or masked) is None:
        skeletons = companions.outputs.skeletons
        return BatchItem(Source(skeletons, SourceKind.SKELETONS, companions.name, skeletons), companions.outputs)
    item = where_results_are(item_in_tree(path, companions.root))
    source, outputs = item.source, item.outputs
    masked = None if masked == source.path else masked
    if folder is None and masked and masked != outputs.masked:
        folder = results_root_for(masked.parent) if MASKED_FOLDER in masked.parts else masked.parent
    if folder and folder != outputs.results_folder:
        mirrors = map(source.mirrored_outputs, (source.home, *source.home.parents))
        elsewhere = source.mirrored_outputs(source.home, folder, folder)
        outputs = next((each for each in mirrors if each.results_folder == folder), elsewhere)
    if masked:
        outputs = dataclasses.replace(outputs, mask_folder=masked.parent)
    return dataclasses.replace(item, outputs=outputs)


def command_line(words: Sequence[str]) -> str:
    """For the user to paste into this system's shell."""
    if sys.platform != "win32":
        return shlex.join(words)
    quoted = (subprocess.list2cmdline([word]) for word in words)  # which quotes only for spaces
    return " ".join(f'"{each}"' if each[0] != '"' and _SPECIAL_ON_WINDOWS.search(each) else each for each in quoted)


def _earlier_output_names(item: BatchItem) -> str | None:
    """The kinds of file that there are. For a run that has not ended, also those that it was asked for."""
    outputs, last = item.outputs, last_event(item.outputs.log)
    is_masked = item.source.kind is SourceKind.MASKED
    files = {
        "masked": [item.source.path if is_masked else outputs.masked],
        "subsample": [outputs.subsample],
        "skeletons": [outputs.skeletons],
        "intensities": [outputs.intensities],
        "features": [outputs.of(stage) for stage in FEATURE_FILES],
    }
    names = {name for name, paths in files.items() if any(path.is_file() for path in paths)}
    if outputs.work.exists() or (last and last.event is not LogEvent.DONE):
        asked = _logged_stages(outputs)
        names |= {name for name in files if set(stages_named(name)) <= asked}
    if "skeletons" not in names or len(names) == len(files):  # whoever runs from the viewer wants tracks
        return None
    return ",".join(name for name in files if name in names)


def _logged_stages(outputs: Outputs) -> set[object]:
    words = [part for word in logged_command(outputs.log) for part in word.split("=", 1)]
    try:
        return set(stages_named([value for flag, value in itertools.pairwise(words) if flag == _OUTPUTS_FLAG] or None))
    except ChunkwormError:  # the options of a script that called the Python API
        return set(OUTPUT_STAGES)
