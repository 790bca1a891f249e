"""The flags that `summarize` shares with `compare` and `export`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from chunkworm.results.summaries.options import FeatureType, SummaryOptions, TimeUnits


def option(meaning: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=meaning, **settings)


Features = Annotated[
    FeatureType,
    typer.Option(help="Statistics of *_featuresN.hdf5, means of *_features.hdf5, or one of the assays."),
]
FeatureSet = Annotated[
    str,
    option(
        "all, tierpsy_16, tierpsy_8, centroid (speeds that need no skeleton), or a file with one name a line.",
        metavar="SET",
    ),
]
Included = Annotated[str, option("Keep only names that hold one of these comma-separated words.", metavar="WORDS")]
Excluded = Annotated[str, option("Drop names that hold one of these comma-separated words.", metavar="WORDS")]
Windows = Annotated[
    str,
    option(
        "From a to b, in frames unless --time-units says seconds. Comma-separated: a:b, a:b+c:d for a union, "
        "a:b:s for a series of length s. So 1:30 is not a minute and a half.",
        metavar="WINDOWS",
    ),
]
WindowUnits = Annotated[TimeUnits, option("Unit of --time-windows.")]
IsManual = Annotated[bool, option("Use the manually joined tracks that are labelled as worms.", "--is-manual-index")]
DropsBadWells = Annotated[
    bool, option("Leave out the wells that are marked bad, and their tracks.", "--drop-bad-wells")
]
SizeClass = Annotated[
    int | None, option("Keep the tracks of one size class: 1 is each recording's longest worms.", metavar="N")
]
Thresholds = Annotated[
    list[str] | None, option("Set an assay's threshold. May be repeated.", "--set", metavar="KEY=VALUE")
]
Workers = Annotated[int | None, typer.Option(min=1, metavar="N", help="Files handled at once. Default: all cores.")]
Regions = Annotated[
    list[str] | None,
    typer.Option(
        "--regions",
        metavar="FILE",
        help="For regions: a regions file, or a shape such as circle:X,Y,R or quadrants:X,Y,R. May be repeated.",
    ),
]
Stimuli = Annotated[
    Path | None,
    typer.Option("--stimuli", metavar="FILE", help="A table of start_s and duration_s. Default: found in the video."),
]
Sheet = Annotated[
    Path | None, option("A CSV or xlsx sheet with a column `file`, perhaps `well`, and any others.", metavar="SHEET")
]
FolderColumns = Annotated[
    str, option("Comma-separated names for the levels of subfolders, such as day,strain.", metavar="NAMES")
]


def summary_options(given: dict[str, Any]) -> SummaryOptions:
    """From a command's arguments."""
    values: dict[str, Any] = {
        field.name: given[field.name]
        for field in dataclasses.fields(SummaryOptions)
        if given.get(field.name) is not None
    }
    values |= {name: tuple(given[name] or ()) for name in ("thresholds", "regions")}
    return SummaryOptions(**values)
