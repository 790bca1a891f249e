import pytest

from chunkworm import ChunkwormError, Params
from chunkworm.formats.settings import MAX_FILE_BYTES, load_params

TEXT = '{\n "thresh_C": "12",\n "is_light_background": "False",\n "head_tail_int_method": " head_brighter"\n}\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "réglages (1).JSON"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    expected = Params(thresh_C=12, is_light_background=False, head_tail_int_method="HEAD_BRIGHTER")
    assert load_params(path, warn=pytest.fail) == expected


def test_an_unknown_key_warns_in_a_file_and_fails_in_an_override(tmp_path):
    (path := tmp_path / "p.json").write_text('{"dilation_sise": 3, "fps": 10, "strel_size": 3}')
    warnings = []
    params = load_params(
        path, ["expected_fps=20", "analysis_type=BASE", "traj_area_ratio_lim=[0.5,3]"], warn=warnings.append
    )
    assert params == Params(expected_fps=20, strel_size=3, analysis_type="BASE", traj_area_ratio_lim=(0.5, 3))
    assert len(warnings) == 1 and "nearest known name is dilation_size" in warnings[0]
    with pytest.raises(ChunkwormError, match="nearest known name is dilation_size"):
        load_params(None, ["dilation_sise=3"], warn=pytest.fail)
    with pytest.raises(ChunkwormError, match="KEY=VALUE"):
        load_params(None, ["thresh_C"], warn=pytest.fail)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "not valid JSON at line 1"),
        (b'{\n"thresh_C": 3\n"strel_size": 2}', "line 3"),
        (b"[1]", "one JSON object"),
        (b"[" * 100_000, "one JSON object"),
        (b'{"a": "caf\xe9"}', "Save the file as UTF-8"),
        (b" " * (MAX_FILE_BYTES + 1), "too large"),
    ],
    ids=range(6),
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, content, words):
    (path := tmp_path / "p.json").write_bytes(content)
    with pytest.raises(ChunkwormError, match=words):
        load_params(path, warn=pytest.fail)


def test_users_files_all_load(shared):
    warnings = []
    loaded = {path.name: load_params(path, warn=warnings.append) for path in (shared / "samples/params").iterdir()}
    assert (loaded["config_file.json"].mask_max_area, loaded["config_file.json"].expected_fps) == (5000, 25)
    assert loaded["single_worm_on_food.json"].analysis_type == "OPENWORM_WT2"
    unknown = {warning.split("'")[1] for warning in warnings}
    assert unknown == {"expected_frames", "bad_seg_thresh", "save_bad_worms", "head_angle_prominence"}
