"""Analysing a recording from the page."""

from pathlib import Path

from chunkworm.viewer.destination import find_destination
from chunkworm.viewer.recording import OpenRecording


def printed_command(recording: OpenRecording, params_file: Path | None) -> str:
    """The command that writes where this recording's results are, quoted for this system's shell."""
    return find_destination(recording.companions).printed(params_file)
