"""The closing summary of a recording."""

from chunkworm.cli.reporter import format_duration
from chunkworm.pipeline.result import Counts, RunResult
from chunkworm.skeletons.flags import MEANINGS
from chunkworm.tracking.joining import MIN_TRACK_FRAMES

_DROPPED = {
    "mask_too_small": "mask objects under mask_min_area",
    "mask_too_large": "mask objects over mask_max_area",
    "mask_at_edge": "mask objects at the frame's edge (see keep_border_data)",
    "blob_too_small": "blobs under traj_min_area or traj_min_box_width",
    "blob_track_too_short": f"blobs in tracks of under {MIN_TRACK_FRAMES} frames",
    "blob_not_the_single_worm": "blobs that are not the one worm",
} | {f"skeleton_{flag.name.lower()}": f"skeletons: {meaning}" for flag, meaning in MEANINGS.items()}


def describe(result: RunResult) -> str:
    name = result.source.name
    if result.status == "skipped":
        return f"{name}: finished already, in {result.files[-1].parent}. Use --force to run it again."
    lines = [f"{name}: done in {format_duration(result.seconds)}", *_findings(result.counts)]
    for index, (reason, count) in enumerate(result.counts.dropped.items()):
        lines.append(_line("" if index else "Dropped", f"{count:,} {_DROPPED[reason]}"))
    lines += [_line("" if index else "Written", str(path)) for index, path in enumerate(result.written)]
    return "\n".join(lines)


def _findings(counts: Counts) -> list[str]:
    lines = [] if counts.frames is None else [_line("Frames", f"{counts.frames:,}")]
    if counts.tracks is None:
        return lines
    lines.append(_line("Tracks", f"{counts.tracks:,}"))
    if counts.worm_frames:
        share = (counts.good_skeletons or 0) / counts.worm_frames
        found = f"{share:.1%} ({counts.good_skeletons:,} of {counts.worm_frames:,} worm-frames)"
        lines.append(_line("Skeletonised", found))
    elif (counts.frames or 0) < MIN_TRACK_FRAMES:
        lines.append(
            _line("", f"The video is too short: a track needs {MIN_TRACK_FRAMES} frames. The files are valid.")
        )
    else:
        lines.append(_line("", "No worms were found. If there are some, check is_light_background and thresh_C."))
    return lines


def _line(heading: str, text: str) -> str:
    return f"  {heading:<14}{text}"
