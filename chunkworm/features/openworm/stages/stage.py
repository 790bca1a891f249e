"""From a skeletons file to `_features.hdf5` or `_feat_manual.hdf5`: FEAT_CREATE and FEAT_MANUAL_CREATE."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from chunkworm.core.errors import ChunkwormError
from chunkworm.core.params import Params, is_wt2, keeps_all_tracks
from chunkworm.engine.progress import Reporter
from chunkworm.engine.runner import Runner
from chunkworm.engine.store import WorkStore
from chunkworm.features.files.eigenworms import Basis, load_basis
from chunkworm.features.files.skeleton_rows import SkeletonRows, open_skeleton_rows
from chunkworm.features.openworm.catalogue import EIGENWORMS
from chunkworm.features.openworm.crawling import frequency_scale
from chunkworm.features.openworm.files.rows import AUTOMATIC_TRACKS, first_outline_area, manual_track_column
from chunkworm.features.openworm.stages.describe import describe_pieces, describe_tracks, with_followers
from chunkworm.features.openworm.stages.gather import gather
from chunkworm.features.openworm.stages.job import Job
from chunkworm.features.openworm.stages.measure import measure_partition
from chunkworm.features.openworm.stages.plan import plan_tracks
from chunkworm.features.openworm.track import too_few_skeletons
from chunkworm.features.tierpsy.stages.inputs import check_output, copy_descriptions, open_section, warn_of_inputs
from chunkworm.features.tierpsy.stages.stage import PARTITION_ROWS
from chunkworm.formats.hdf5_writer import set_attributes, write_provenance, writing_hdf5
from chunkworm.formats.recording import Recording, experiment_ventral_side, find_wells_file, read_recording
from chunkworm.video.timestamps import tidy_rate

_AREA_SIGNS = {"clockwise": 1, "anticlockwise": -1, "unknown": 0}  # of an outline whose side 1 is ventral
_LONGEST_PIECE = 1 << 40  # rows; longer than any track
_NOTABLE_SCALE = 0.99


def write_openworm_features(
    skeletons_file: Path,
    path: Path,
    params: Params,
    runner: Runner,
    store: WorkStore,
    stamp: Mapping[str, str] | None = None,
    *,
    manual: bool = False,
    partition_rows: int = PARTITION_ROWS,
) -> None:
    """Write the OpenWorm features of a skeletons file, ours or Tierpsy's, using what an earlier try left in `store`.

    With `manual`, the tracks are the edited ones that are labelled as worms. `stamp` becomes attributes of the
    output's root. `partition_rows` bounds memory and changes no result.
    """
    check_output(skeletons_file, path)
    basis = load_basis(params.eigenworms_file)
    basis = basis._replace(vectors=basis.vectors[:EIGENWORMS])
    job, source_rows = _prepare(skeletons_file, params, basis, store, manual, partition_rows)
    wells_file = find_wells_file(skeletons_file)
    warn_of_inputs(skeletons_file, job.recording, params, basis, EIGENWORMS, runner.reporter)

    placed, left_out = plan_tracks(job, source_rows, runner)
    _warn(job, bool(placed), left_out, runner.reporter)
    sizes = [each.partition.size for each in placed]
    runner.map("Measuring postures", functools.partial(measure_partition, job), placed, sizes, "rows")
    groups = [list(group) for _, group in itertools.groupby(placed, lambda each: each.partition.first_track)]
    group_sizes = [group[-1].stop_row - group[0].first_row for group in groups]
    runner.map("Describing tracks", functools.partial(describe_tracks, job), groups, group_sizes, "rows")
    reaches = [reach for group in groups for reach in with_followers(group, job.piece_rows)]
    runner.map("Describing pieces", functools.partial(describe_pieces, job), reaches, sizes, "rows")

    with writing_hdf5(path) as writer:
        set_attributes(writer.file, stamp or {})
        gather(writer, job, basis, groups, runner.reporter)
        copy_descriptions(writer, skeletons_file, wells_file)
        write_provenance(writer, ["FEAT_MANUAL_CREATE" if manual else "FEAT_CREATE"], params, skeletons_file)


def _prepare(
    skeletons_file: Path, params: Params, basis: Basis, store: WorkStore, manual: bool, partition_rows: int
) -> tuple[Job, int]:
    """The job, and the number of rows in the skeletons file."""
    keeps_rejected = keeps_all_tracks(params)
    with open_skeleton_rows(skeletons_file, keeps_rejected=keeps_rejected) as rows:
        recording, source_rows = read_recording(rows.file), len(rows)
        if "chunkworm_version" in rows.file.attrs:  # Tierpsy's own files keep its rate, and so its results
            recording = dataclasses.replace(recording, fps=tidy_rate(recording.fps))
        track_column = manual_track_column(rows) if manual else AUTOMATIC_TRACKS
        area_sign = 0
        if is_wt2(params) or recording.has_moving_stage:
            recording = dataclasses.replace(recording, ventral_side=_ventral_side(rows, recording, params))
            area_sign = _AREA_SIGNS[recording.ventral_side]
        swaps_sides = bool(area_sign and area_sign * first_outline_area(rows) < 0)
    piece_rows = round(np.clip(params.split_traj_time * recording.fps, 0, _LONGEST_PIECE))
    settings = (partition_rows, track_column, keeps_rejected, area_sign, piece_rows, params.filt_bad_seg_thresh)
    job = Job(
        skeletons_file=skeletons_file.absolute(),
        store=open_section(store, "openworm", skeletons_file, (*settings, basis.vectors.tobytes())),
        partition_rows=partition_rows,
        recording=recording,
        track_column=track_column,
        keeps_rejected=keeps_rejected,
        eigenworms=basis.vectors,
        ventral_sign=area_sign or 1,
        swaps_sides=swaps_sides,
        piece_rows=piece_rows,
        least_piece_share=params.filt_bad_seg_thresh,
    )
    return job, source_rows


def _ventral_side(rows: SkeletonRows, recording: Recording, params: Params) -> str:
    """Of a single worm on a stage: from the experimenter's notes, the parameter, or else the file's attribute."""
    noted, name = experiment_ventral_side(rows.file), rows.file.filename
    if noted and params.ventral_side and noted != params.ventral_side:
        raise ChunkwormError(
            f"ventral_side is {params.ventral_side}, but /experiment_info in {name} says {noted!r:.40}. "
            "Leave the parameter out, or correct whichever is wrong."
        )
    side = noted or params.ventral_side or recording.ventral_side or ("" if is_wt2(params) else "unknown")
    if side not in _AREA_SIGNS:
        fault = f"gives the ventral side as {side!r:.40}" if side else "does not say which side of the worm is ventral"
        remedy = "Correct /experiment_info to" if noted else "Add --set ventral_side=SIDE, with"
        raise ChunkwormError(f"{name} {fault}. {remedy} one of {', '.join(_AREA_SIGNS)}.")
    return side


def _warn(job: Job, has_tracks: bool, left_out: int, reporter: Reporter) -> None:
    name, fps = job.skeletons_file.name, job.recording.fps
    label = "" if job.track_column == AUTOMATIC_TRACKS else " labelled as a worm"
    need = f"more than {too_few_skeletons(fps)} good skeletons{label}"
    if not has_tracks:
        reporter.warn(f"No track in {name} has {need}, so its OpenWorm features are empty.")
        return
    if left_out:
        reporter.warn(f"A track needs {need} for OpenWorm features, which leaves out {left_out:,} in {name}.")
    if 0 < frequency_scale(fps) < _NOTABLE_SCALE:
        reporter.warn(
            f"As in Tierpsy, crawling frequencies take the {fps} frames/s of {name} for {int(fps)}, "
            f"and so are {1 - frequency_scale(fps):.1%} too low."
        )
