"""`chunkworm demo`."""

from pathlib import Path
from typing import Annotated

import typer

_MICRONS_PER_PIXEL = 10.0


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the files.")] = Path(
        "chunkworm-demo"
    ),
) -> None:
    """Render a short plate of worms, analyse it, and save a picture of the result."""
    from chunkworm.cli.outcome import describe
    from chunkworm.cli.reporter import terminal_reporter
    from chunkworm.core.params import Params
    from chunkworm.engine.cluster import open_runner
    from chunkworm.formats.folders import absolute, make_writable_folder
    from chunkworm.report.overview import save_overview
    from chunkworm.simulate import Plate, write_plate
    from chunkworm.video.dask_arrays import read_frames
    from chunkworm.video.reader import open_reader
    from chunkworm.workflow.analysis import analyse
    from chunkworm.workflow.request import Request
    from chunkworm.workflow.sources import identify

    folder = absolute(output)
    make_writable_folder(folder)
    video, picture = folder / "rendered_plate.mp4", folder / "rendered_plate.png"
    with terminal_reporter() as reporter, open_runner(None, None, reporter) as runner:
        if not video.exists():
            reporter.note(f"Rendering {video}")
            write_plate(video, Plate(frame_shape=(600, 800), frame_count=375))
        source = identify(video)
        outputs = source.outputs(folder)
        result = analyse(source, outputs, Request(Params(microns_per_pixel=_MICRONS_PER_PIXEL)), runner)
    reader = open_reader(video)
    last = reader.frame_count - 1
    save_overview(picture, read_frames(reader, [last])[0], last, outputs.skeletons, "Rendered worms")
    print(describe(result) if result.written else f"The files in {folder} are finished already.")
    print(f"\nOpen {picture} to see the result.\nFor a video of your own: chunkworm run VIDEO -o FOLDER")
