import contextlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from chunkworm.core.errors import ChunkwormError
from chunkworm.workflow.edits import apply_edits, journal_of
from chunkworm.workflow.edits.actions import RefusedEditError
from chunkworm.workflow.edits.files import track_pieces
from tests.features.analytic import add_columns, gliding, write_skeletons
from tests.workflow.edits.editing import edit, listed, state
from tests.workflow.recordings import names_in


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(track_pieces, "BLOCK_ROWS", 16)
    tracks = [gliding(30), gliding(20), gliding(40)]
    tracks[0][5:8] = np.nan
    return write_skeletons(tmp_path / "a_skeletons.hdf5", tracks, starts=[0, 40, 10])


def test_a_join_keeps_the_only_label_and_its_undo_gives_it_back(path):
    edit(path, "label", track=2, label=1)
    before = listed(path)
    edit(path, "join", track=1, other=2)
    assert listed(path)[0] == (1, 1, 0, 50)
    edit(path, "undo")
    assert listed(path) == before


def test_labels_joins_and_splits_follow_tierpsys_rules(path):
    before = path.read_bytes()
    edit(path, "label", track=1, label=1)
    edit(path, "label", track=2, label=3)
    edit(path, "join", track=1, other=2)
    assert listed(path) == [(1, 1, 0, 50), (3, 0, 10, 40)]
    edit(path, "split", track=1, frame=20)
    assert listed(path) == [(3, 0, 10, 40), (4, 1, 0, 20), (5, 1, 20, 30)]
    assert state(path)["tracks"]["good"] == [40, 17, 30]
    assert path.read_bytes() == before and names_in(path.parent) == ["a_edits.jsonl", path.name]


@pytest.mark.parametrize(
    ("action", "details", "reason"),
    [
        ("join", {"track": 1, "other": 3}, "both in frame 10"),
        ("join", {"track": 1, "other": 1}, "itself"),
        ("split", {"track": 2, "frame": 40}, "from frame 40 to 59"),
        ("split", {"track": 2, "frame": 60}, "from frame 40 to 59"),
        ("flip", {"track": 1, "frame": 30}, "ends before"),
        ("label", {"track": 9, "label": 1}, "no track 9"),
        ("well", {"well": "A1"}, "no well"),
        ("undo", {}, "nothing to undo"),
        ("redo", {}, "nothing to redo"),
    ],
)
def test_an_impossible_edit_leaves_no_trace(path, action, details, reason):
    with pytest.raises(RefusedEditError, match=reason):
        edit(path, action, **details)
    assert names_in(path.parent) == [path.name]


@pytest.mark.parametrize("is_written", [False, True])
def test_every_edit_can_be_undone_and_redone(path, is_written):
    stages = [listed(path)]
    for action, details in (("label", {"label": 2}), ("join", {"other": 2}), ("split", {"frame": 45})):
        edit(path, action, track=1, **details)
        stages.append(listed(path))
    for action, expected in [*(("undo", each) for each in stages[-2::-1]), *(("redo", each) for each in stages[1:])]:
        if is_written:
            apply_edits(path)
        edit(path, action)
        assert listed(path) == expected


def test_of_edits_to_one_revision_only_one_is_made(path):
    for label in (1, 2):
        revision = state(path)["revision"]

        def attempt(track, revision=revision, label=label):
            with contextlib.suppress(RefusedEditError):
                return edit(path, "label", revision, track=track, label=label)

        with ThreadPoolExecutor(3) as pool:
            assert sum(map(bool, pool.map(attempt, (1, 2, 3)))) == 1
        assert state(path)["editCount"] == label


def test_a_line_cut_short_by_a_crash_does_not_count(path):
    edit(path, "label", track=1, label=1)
    edit(path, "label", track=2, label=1)
    journal_of(path).write_bytes(journal_of(path).read_bytes()[:-40])
    edit(path, "label", track=3, label=3)
    assert [label for _, label, *_ in listed(path)] == [1, 0, 3]


def test_a_journal_that_an_editor_saved_is_still_read(path):
    edit(path, "label", track=1, label=1)
    journal_of(path).write_bytes(b"\xef\xbb\xbf" + journal_of(path).read_bytes().rstrip().replace(b"\n", b"\r\n"))
    edit(path, "label", track=3, label=3)
    assert [label for _, label, *_ in listed(path)] == [1, 0, 3]


@pytest.mark.parametrize(
    ("old", "new", "reason"), [('"label",', "", "Line 2"), ('version": 1', 'version": 2', "newer")]
)
def test_a_damaged_or_newer_journal_is_refused(path, old, new, reason):
    edit(path, "label", track=1, label=1)
    journal_of(path).write_text(journal_of(path).read_text().replace(old, new))
    with pytest.raises(ChunkwormError, match=reason):
        apply_edits(path)


def test_edits_of_earlier_tracks_are_kept_and_not_used(path, caplog):
    edit(path, "label", track=1, label=1)
    earlier = journal_of(path).read_bytes()
    before = write_skeletons(path, [gliding(25)]).read_bytes()
    apply_edits(path)
    assert path.read_bytes() == before and "other tracks" in caplog.text
    assert listed(path) == [(1, 0, 0, 25)] and state(path)["hasStrayJournal"]
    edit(path, "label", track=1, label=3)
    assert listed(path) == [(1, 3, 0, 25)] and path.with_name("a_edits.1.jsonl").read_bytes() == earlier


def test_the_old_name_of_the_manual_index_is_read(path):
    add_columns(path, worm_index_N=np.repeat([7, 7, 3], [30, 20, 40]))
    assert listed(path) == [(3, 0, 10, 40), (7, 0, 0, 50)]


def test_a_request_that_is_sent_again_makes_no_second_edit(path):
    revision = state(path)["revision"]
    texts = [edit(path, "flip", revision, track=1, request="same").text for _ in range(2)]
    assert texts == ["Flipped track 1"] * 2 and state(path)["editCount"] == 1
