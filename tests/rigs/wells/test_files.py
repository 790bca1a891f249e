import json
from pathlib import Path

import pytest

from chunkworm import Params
from chunkworm.core.errors import ChunkwormError, UsageError
from chunkworm.core.params import has_wells
from chunkworm.formats.settings import load_params
from chunkworm.rigs.wells.files import layout_for, read_mapping
from chunkworm.rigs.wells.layout import HYDRA_PLATES, hydra_mapping

CH1, CH6 = Path("/data/run_20200101_120000.22956818/metadata.yaml"), Path("/data/run.22594548/metadata.yaml")
MAPPING = {
    "MWP_well_shape": "Circle",
    "MWP_well_size_mm": 15.6,
    "MWP_camera2channelrig": {"cam1": ["left", "bench"], "cam12": ["right", "bench"]},
    "MWP_channel2well": {"left": [["N2", "unc-2 é"]], "right": [["C1"], ["C2"]]},
}


def custom(folder, content, encoding="utf-8"):
    (folder / "my wells.json").write_text(json.dumps(content, ensure_ascii=False), encoding)
    return Params(MWP_mapping="custom", MWP_path_to_custom_mapping=str(folder / "my wells.json"))


def test_the_generated_mapping_equals_tierpsys(shared):
    name = "HYDRA_96WP_UPRIGHT.json"
    assert hydra_mapping(*HYDRA_PLATES[name]) == read_mapping(shared / "samples/wells" / name)


def test_both_generations_of_users_files(shared):
    old, new = (load_params(path, warn=print) for path in sorted((shared / "samples/params").glob("loopbio*")))
    assert layout_for(CH1, old) == layout_for(CH1, new)
    assert not has_wells(load_params(shared / "samples/params/crawling_params.json", warn=print))


def test_hydra_cameras_see_their_part_of_the_plate():
    first = layout_for(CH1, Params(MWP_mapping="hydra_96wp_upright"))
    assert (first.names[0][0], first.names[3][3], first.camera, first.channel) == ("D4", "A1", "22956818", "Ch1")
    assert layout_for(CH6, Params(MWP_mapping="HYDRA_24WP_UPRIGHT.json")).names == (("C5", "C6"), ("D5", "D6"))


@pytest.mark.parametrize(("name", "plate"), HYDRA_PLATES.items())
def test_older_parameters_mean_the_same(name, plate):
    older = Params(MWP_total_n_wells=str(plate[0]), MWP_whichsideup="upright", MWP_well_shape=plate[1])
    assert layout_for(CH1, older) == layout_for(CH1, Params(MWP_mapping=name))


def test_parameters_overrule_a_mapping():
    given = {"MWP_well_masked_edge": 0.2, "MWP_well_size_mm": 7, "MWP_channel": "ch2"}
    layout = layout_for(Path("renamed.mp4"), Params(MWP_total_n_wells=96, **given))
    assert (layout.masked_edge, layout.size_mm, layout.names[0][0]) == (0.2, 7, "E1")


def test_rows_and_columns_are_named_as_on_a_plate():
    names = layout_for(CH1, Params(MWP_rows=28, MWP_columns=12)).names
    assert (names[0][0], names[1][11], names[27][0]) == ("A1", "B12", "AB1")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_custom_mapping(tmp_path, encoding):
    params = custom(tmp_path, MAPPING, encoding)
    layout = layout_for(Path("/cam1/a.mp4"), params)
    assert (layout.names, layout.shape, layout.size_mm) == ((("N2", "unc-2 é"),), "circle", 15.6)
    assert layout_for(Path("/cam12/a.mp4"), params).channel == "right"


def test_a_mapping_of_one_channel_needs_no_camera_and_may_lie_beside_the_parameters(tmp_path):
    custom(tmp_path, {"MWP_channel2well": {"all": [[1, 2]]}})
    (tmp_path / "p.json").write_text('{"MWP_mapping": "custom", "MWP_path_to_custom_mapping": "my wells.json"}')
    layout = layout_for(CH1, load_params(tmp_path / "p.json", warn=print))
    assert (layout.names, layout.shape, layout.size_mm, layout.masked_edge) == ((("1", "2"),), "square", 8, 0.1)


@pytest.mark.parametrize(("path", "message"), [("/a/b.mp4", "none of"), ("/22956818/22956816.mp4", "several of")])
def test_the_path_must_name_one_camera(path, message):
    with pytest.raises(ChunkwormError, match=f"{message}.*MWP_channel"):
        layout_for(Path(path), Params(MWP_total_n_wells=96))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"MWP_channel2well": {}}, "names no wells"),
        ({"MWP_channel2well": [["A1"]]}, "JSON object"),
        ({"MWP_channel2well": {"left": [["A1", "A2"], ["B1"]]}}, "equal length"),
        ({"MWP_channel2well": {"left": [["A1", "A1"]]}}, "name of its own"),
        ({"MWP_channel2well": {"left": [["n/a"]]}}, "name of its own"),
        ({"MWP_channel2well": {"left": [["A1"]]}}, "has the channel 'right'"),
        ({"MWP_well_masked_edge": 0.5}, "less than 0.5"),
        ({"MWP_well_size": 9}, "MWP_well_size_mm"),
    ],
)
def test_faults_in_a_mapping_are_named(tmp_path, change, message):
    with pytest.raises(UsageError, match=f"my wells.json.*{message}"):
        layout_for(CH1, custom(tmp_path, MAPPING | change))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"MWP_mapping": "HYDRA_48"}, "should be one of"),
        ({"MWP_mapping": "custom"}, "no file is named"),
        ({"MWP_rows": 4}, "not given in full"),
        ({"MWP_rows": 4, "MWP_columns": 1000}, "64"),
        ({"MWP_total_n_wells": 48}, "no known plate"),
        ({"MWP_total_n_wells": 96, "MWP_whichsideup": "upside-down"}, "no known plate"),
        ({"MWP_total_n_wells": 96, "MWP_rows": 8}, "the mapping has 4"),
        ({"MWP_total_n_wells": 96, "MWP_channel": "Ch7"}, "Ch1, Ch2"),
        ({"MWP_total_n_wells": 96, "analysis_type": "TIERPSY_SINGLE"}, "cross the walls"),
        ({"MWP_total_n_wells": 96, "MWP_well_centres": [[1, 2]]}, "one point"),
        ({"MWP_total_n_wells": 96, "MWP_well_centres": [1, 2]}, "three points"),
    ],
)
def test_faults_in_the_parameters_are_named(values, message):
    with pytest.raises(UsageError, match=message):
        layout_for(CH1, Params(**values))
