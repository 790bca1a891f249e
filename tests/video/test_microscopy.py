"""Stacks with channels, slices, positions, times and pixel sizes."""

import json
import struct
import sys

import numpy as np
import pytest
import tifffile

from chunkworm import ChunkwormError, Params
from chunkworm.video.reader import open_reader
from tests.video.numbered import assert_any_chunking_gives, numbered_frames, read_all
from tests.workflow.recordings import command, put_file

FRAMES = numbered_frames(9)
PLANES = FRAMES[:, None, None] // 2 + np.arange(6, dtype=np.uint8).reshape(3, 2, 1, 1)  # time, slice, channel


def test_ome_tiff_has_its_axes_times_and_scale(tmp_path):
    planes = {"DeltaT": np.repeat(70 + 400.0 * np.arange(9), 6).tolist(), "DeltaTUnit": ["ms"] * 54}
    sizes = {f"PhysicalSize{axis}{end}": value for axis in "XY" for end, value in (("", 3250), ("Unit", "nm"))}
    metadata = {"axes": "TZCYX", "Channel": {"Name": ["GFP", "Brightfield"]}, "Plane": planes, **sizes}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", PLANES, metadata=metadata)
    video = open_reader(path)
    assert_any_chunking_gives(video, PLANES[:, 1, 1])
    assert (video.clock.fps, video.clock.time[0], video.microns_per_pixel) == (2.5, 0, 3.25)
    assert "slice 2 is taken" in video.notes[0] and "channel 2 (Brightfield) is taken" in video.notes[1]
    for channel in ("gfp", 1):
        assert np.array_equal(
            read_all(open_reader(path, Params(video_channel=channel, video_slice=3))), PLANES[:, 2, 0]
        )
    with pytest.raises(ChunkwormError, match=r"no channel RFP.*1 \(GFP\), 2 \(Brightfield\)"):
        open_reader(path, Params(video_channel="RFP"))


@pytest.mark.parametrize("options", [{"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}, {}])
@pytest.mark.parametrize("channel", [0, 2])
def test_without_names_the_channel_is_that_in_which_something_moves(tmp_path, options, channel):
    planes = np.random.default_rng(1).integers(100, 200, (9, 3, 48, 64), np.uint8)
    planes[:, channel] = FRAMES
    tifffile.imwrite(path := tmp_path / "a.tif", planes, photometric="minisblack", metadata={"axes": "TCYX"}, **options)
    assert np.array_equal(read_all(open_reader(path)), FRAMES)


@pytest.mark.parametrize("axes", ["TYX", "ZYX"])
def test_imagej_states_interval_and_scale(tmp_path, axes):
    metadata = {"axes": axes, "finterval": 125, "tunit": "ms", "unit": "mm", "fps": 7}
    tifffile.imwrite(path := tmp_path / "a.tif", FRAMES, imagej=True, resolution=(125, 250), metadata=metadata)
    video = open_reader(path)
    assert (video.frame_count, video.clock.fps, video.microns_per_pixel, video.display.pixel_aspect) == (9, 8, 4, 2)


def test_positions_are_chosen_and_do_not_replace_each_other(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as file:
        for position in range(3):
            file.write(PLANES[:, position, 0], metadata={"axes": "TYX"})
    assert np.array_equal(read_all(open_reader(path, Params(video_position=3))), PLANES[:, 2, 0])
    flags = ("run", path, "-o", tmp_path, "--end", "COMPRESS")
    assert "position 1 is taken" in command(*flags).err
    assert "another stage position" in command(*flags, "--set", "video_position=2").err


def _record(time, **others):
    return {"ElapsedTime-ms": 30 + 200 * time, "PixelSizeUm": 6.5, **others}


def _write_stack(path, times):
    """As Micro-Manager does: a summary after the TIFF header, and an index of the planes at the end."""
    summary = json.dumps({"MicroManagerVersion": "2.0", "ChNames": ["YFP", "DIC"]}).encode()
    data, index = bytearray(40) + summary + b" " * (len(summary) % 2), []
    for time, channel in ((time, channel) for time in times for channel in range(2)):
        start, text = len(data), json.dumps(_record(time)).encode().ljust(80)
        pixels = start + 2 + 8 * 12 + 4
        tags = [(256, 64), (257, 48), (258, 8), (262, 1), (273, pixels), (278, 48), (279, 48 * 64)]
        data += struct.pack("<H", 8) + b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags)
        following = 0 if (time, channel) == (times[-1], 1) else pixels + 48 * 64 + 80
        data += (
            struct.pack("<HHIII", 51123, 2, 80, pixels + 48 * 64, following) + PLANES[time, 0, channel].tobytes() + text
        )
        index.append((channel, 0, time, 0, start))
    header = (b"II", 42, index[0][4], 54773648, len(data), 483765892, 0, 99384722, 0, 2355492, len(summary))
    data[:40] = struct.pack("<2sH9I", *header)
    path.write_bytes(data + struct.pack("<2I", 3453623, len(index)) + np.array(index, "<u4").tobytes())


def test_micro_managers_stack_goes_on_in_further_files(tmp_path):
    _write_stack(tmp_path / "a_MMStack_Pos0.ome.tif", range(5))
    _write_stack(tmp_path / "a_MMStack_Pos0_1.ome.tif", range(5, 9))
    for path in (tmp_path, *tmp_path.iterdir()):
        video = open_reader(path)
        assert_any_chunking_gives(video, PLANES[:, 0, 1])
        assert (video.clock.fps, video.microns_per_pixel) == (5, 6.5)
    assert command("run", tmp_path, "-o", tmp_path / "out", "--end", "COMPRESS").status == 0
    assert [path.name for path in tmp_path.glob("out/*.hdf5")] == ["a_MMStack_Pos0.ome.hdf5"]


@pytest.mark.parametrize("version", [1, 2])
def test_micro_managers_folder_of_an_aborted_acquisition(tmp_path, version):
    records = {"Summary": {"ChNames": ["Phase", "mCherry"]}}
    for time, channel in ((time, channel) for time in range(9) if time != 4 for channel in range(2)):
        name = f"img_channel{channel:03}_position000_time{time:09}_z000.tif"
        name = f"img_{time:09}_{records['Summary']['ChNames'][channel]}_000.tif" if version == 1 else name
        tifffile.imwrite(tmp_path / name, PLANES[time, 0, channel])
        records[f"FrameKey-{time}-{channel}-0" if version == 1 else f"Metadata-Pos0/{name}"] = _record(
            time, FileName=name
        )
    (tmp_path / "metadata.txt").write_text(json.dumps(records, indent=2)[:-1])
    video = open_reader(tmp_path)
    assert np.array_equal(read_all(video), np.delete(PLANES[:, 0, 0], 4, axis=0))
    assert video.clock.raw.tolist() == [0, 1, 2, 3, 5, 6, 7, 8] and "missing" in video.warnings[0]
    assert (video.clock.fps, video.microns_per_pixel) == (5, 6.5)


def test_czi_gives_the_planes_that_were_written(tmp_path):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(path := tmp_path / "a.czi")) as file:
        for place in np.ndindex(PLANES.shape[:3]):
            file.write(PLANES[place][..., None], plane=dict(zip("TZC", place, strict=True)))
        file.write_metadata(channel_names={0: "EGFP", 1: "Bright"}, scale_x=2e-6, scale_y=2e-6)
    assert_any_chunking_gives(video := open_reader(path), PLANES[:, 1, 1])
    assert video.microns_per_pixel == 2


@pytest.mark.parametrize(
    ("name", "shape", "interval", "microns"),
    [
        ("cluster.nd2", (3, 31, 38), 10.65, 0.1678),
        ("CD_s_1_t_3_c_2_z_5.czi", (3, 170, 240), 60, 0.0906),
        ("12_bit_pycromanager_mda", (4, 64, 64), 0.025, 0),
        ("ndtiffv3.0_test/ndtiffv3.0_test_NDTiffStack.tif", (5, 32, 32), 0.032, 0),
    ],
)
def test_the_samples_of_microscopes(shared, name, shape, interval, microns):
    video = open_reader(shared / "samples/microscopy" / name)
    assert read_all(video).shape == shape and "channel" in video.notes[-1]
    assert (1 / video.clock.fps, video.microns_per_pixel) == pytest.approx((interval, microns), rel=0.02)


def test_what_cannot_be_read_is_named_with_a_way_to_convert_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nd2", None)
    for name, word in (("a.LIF", "cannot read"), ("b.nd2", r"chunkworm\[microscopy\]"), ("c.czi", "cannot be read")):
        with pytest.raises(ChunkwormError, match=f"{name}.*{word}.*OME-TIFF"):
            open_reader(put_file(tmp_path / name))
    outcome = command("run", tmp_path)
    assert all(name in outcome.out + outcome.err for name in ("a.LIF", "b.nd2", "c.czi", "OME-TIFF"))


def test_a_set_of_ome_files_is_one_recording(tmp_path):
    names = [f"w_T{number}.ome.tif" for number in range(3)]
    links = "".join(
        f'<TiffData FirstT="{3 * n}" IFD="0" PlaneCount="3"><UUID FileName="{name}">urn:uuid:{n}</UUID></TiffData>'
        for n, name in enumerate(names)
    )
    pixels = 'DimensionOrder="XYCZT" Type="uint8" SizeX="64" SizeY="48" SizeC="1" SizeZ="1" SizeT="9"'
    for number, name in enumerate(names):
        xml = f'<OME UUID="urn:uuid:{number}"><Image ID="Image:0"><Pixels {pixels}>{links}</Pixels></Image></OME>'
        frames = FRAMES[3 * number :][:3]
        tifffile.imwrite(tmp_path / name, frames, description=xml, metadata=None, photometric="minisblack")
    for params in (Params(), Params(join_parts=True)):
        assert np.array_equal(read_all(open_reader(tmp_path / names[1], params)), FRAMES)
    assert "--join" not in command("run", tmp_path, "-o", tmp_path / "out", "--end", "COMPRESS").err
    assert [path.name for path in tmp_path.glob("out/*.hdf5")] == ["w_T0.ome.hdf5"]


@pytest.mark.parametrize("lost", [300, 50_000])
def test_an_ome_file_that_has_lost_its_axes_says_so(tmp_path, lost):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", PLANES, metadata={"axes": "TZCYX"})
    path.write_bytes(path.read_bytes()[:-lost])
    assert "lost the description of its axes" in open_reader(path).warnings[0]
