"""Manual edits. The viewer adds each to a journal at once, and they are written into the result files in batches.

Whatever is about to read results calls `apply_edits` first. Without a journal, that costs one look at the folder.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from chunkworm.formats.names import split_name

if TYPE_CHECKING:
    from chunkworm.engine.progress import Reporter
    from chunkworm.engine.runner import Runner

JOURNAL_SUFFIX = "_edits.jsonl"


def journal_of(results_file: Path) -> Path:
    return results_file.with_name(f"{split_name(results_file).recording}{JOURNAL_SUFFIX}")


def apply_edits(results_file: Path, runner: "Runner | None" = None, reporter: "Reporter | None" = None) -> None:
    """Bring a recording's files up to date with its journal. OpenWorm's are made again only if they are named."""
    if journal_of(results_file).is_file():
        from chunkworm.workflow.edits.applying import write_edits

        write_edits(results_file, runner, reporter)


def lacking_edits(results_file: Path) -> str:
    """For readers that must not write: a warning if the recording's files lack edits, or else an empty string."""
    if not journal_of(results_file).is_file():
        return ""
    from chunkworm.workflow.edits.applying import describe_lacking_edits

    return describe_lacking_edits(results_file)
