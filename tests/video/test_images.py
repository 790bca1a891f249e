import cv2
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from chunkworm.core.errors import ChunkwormError
from chunkworm.video.grey import Scale, fit_scales
from chunkworm.video.images import pick_series
from chunkworm.video.reader import open_reader
from chunkworm.video.tiff_codecs import decode_with_opencv
from tests.video.numbered import assert_any_chunking_gives, numbered_frames, numbers_in, read_all

FRAMES = numbered_frames(12, (37, 51))
TWELVE_BITS = np.round(FRAMES * (4095 / 255)).astype(np.uint16)
RED_GREEN_BLUE = np.ascontiguousarray(np.broadcast_to(255 * np.eye(3, dtype=np.uint8)[:, None, None], (3, 8, 8, 3)))


def write_folder(folder, frames, suffix=".png"):
    folder.mkdir()
    for number, frame in enumerate(frames):
        (folder / f"img{number}{suffix}").write_bytes(cv2.imencode(suffix.lower(), frame)[1].tobytes())
    return folder


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])


@pytest.mark.parametrize("suffix", [".png", ".BMP", ".tif", ".pgm"])
def test_a_folder_is_read_in_natural_order(tmp_path, suffix):
    folder = write_folder(tmp_path / "Würmer 1.5", FRAMES, suffix)
    for stray in ("notes.txt", "Thumbs.db", f"._img0{suffix}"):
        (folder / stray).write_text("stray")
    for path in (folder, folder / f"img7{suffix}"):
        video = open_reader(path)
        assert (video.name, video.warnings) == ("Würmer 1.5", ())
        assert_any_chunking_gives(video, FRAMES)
        assert np.isnan(video.clock.time).all()


def test_other_pictures_are_left_out_with_a_warning(tmp_path):
    folder = write_folder(tmp_path / "a", FRAMES)
    cv2.imwrite(str(folder / "background.png"), FRAMES[0])
    video = open_reader(folder)
    assert video.frame_count == 12 and "background.png" in video.warnings[0]


def test_which_series_is_picked():
    names = ["b10.png", "b9.png", "b8.png", "a1.png", "a2.png", "c.jpg"]
    assert pick_series(names).names == ("b8.png", "b9.png", "b10.png")
    assert pick_series(names, like="a2.png").names == ("a1.png", "a2.png")
    assert pick_series(["c.png", "a.png", "B.png", "z.jpg"]).names == ("a.png", "B.png", "c.png")


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_colour_and_depth_in_a_folder(tmp_path, suffix):
    colour = open_reader(write_folder(tmp_path / "colour", RED_GREEN_BLUE[..., ::-1], suffix))
    assert read_all(colour)[:, 0, 0].tolist() == [76, 150, 29]
    assert_any_chunking_gives(open_reader(write_folder(tmp_path / "deep", TWELVE_BITS, suffix)), FRAMES)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif"])
def test_damaged_images(tmp_path, suffix):
    folder = write_folder(tmp_path / "a", FRAMES, suffix)
    cut(folder / f"img11{suffix}", 0.8)
    video = open_reader(folder)
    assert numbers_in(read_all(video)) == list(range(11)) and "at frame 11" in video.warnings[0]
    cut(folder / f"img5{suffix}", 0.8)
    with pytest.raises(ChunkwormError, match=rf"img5\{suffix} is damaged at frame 5"):
        read_all(open_reader(folder))


@pytest.mark.parametrize(("odd_one", "message"), [(FRAMES[0, :20], "has 51×20"), (TWELVE_BITS[0], "uint16")])
def test_an_image_unlike_the_rest_is_named(tmp_path, odd_one, message):
    folder = write_folder(tmp_path / "a", [*FRAMES[:3], odd_one, *FRAMES[4:]])
    with pytest.raises(ChunkwormError, match=f"img3.png.*{message}"):
        read_all(open_reader(folder))


@pytest.mark.parametrize(
    ("frames", "options"),
    [
        (FRAMES, {}),
        (FRAMES, {"bigtiff": True, "compression": "zlib"}),
        (FRAMES, {"tile": (16, 16)}),
        (255 - FRAMES, {"photometric": "miniswhite"}),
        (255 - FRAMES, {"colormap": np.tile(np.arange(255, -1, -1, dtype=np.uint16) * 257, (3, 1))}),
        (TWELVE_BITS, {"byteorder": ">"}),
        (TWELVE_BITS, {"imagej": True, "truncate": True, "byteorder": ">"}),
        (FRAMES / np.float32(255), {}),
    ],
)
def test_tiff_stacks(tmp_path, frames, options):
    tifffile.imwrite(path := tmp_path / "stack.TIF", frames, **options)
    video = open_reader(path)
    assert (video.name, video.warnings) == ("stack", ())
    assert_any_chunking_gives(video, FRAMES)


def test_lzw_stack(tmp_path):
    cv2.imwritemulti(str(path := tmp_path / "a.tif"), list(FRAMES), [cv2.IMWRITE_TIFF_COMPRESSION, 5])
    assert_any_chunking_gives(open_reader(path.rename(tmp_path / "Würmer 线虫.tif")), FRAMES)


def test_jpeg_stack(tmp_path):
    first, *others = map(Image.fromarray, RED_GREEN_BLUE)
    first.save(path := tmp_path / "a.tif", save_all=True, append_images=others, compression="jpeg")
    np.testing.assert_allclose(read_all(open_reader(path))[:, 0, 0], [76, 150, 29], atol=1)


@pytest.mark.parametrize("layout", [{"rowsperstrip": 7}, {"byteorder": ">"}, {"bigtiff": True, "tile": (32, 32)}])
def test_opencv_decodes_a_page_as_tifffile_does(tmp_path, layout):
    pages = np.random.default_rng(0).integers(0, 2**16, (2, 41, 53), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", pages, compression="zlib", predictor=True, **layout)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        np.testing.assert_array_equal([decode_with_opencv(page) for page in file.pages], pages)


def test_planar_colour_stack(tmp_path):
    planes = np.moveaxis(RED_GREEN_BLUE, -1, 1)
    tifffile.imwrite(path := tmp_path / "a.tif", planes, photometric="rgb", planarconfig="separate")
    assert read_all(open_reader(path))[:, 0, 0].tolist() == [76, 150, 29]


@pytest.mark.parametrize("options", [{"compression": "zlib"}, {"imagej": True}, {"imagej": True, "truncate": True}, {}])
def test_a_cut_off_stack(tmp_path, options):
    tifffile.imwrite(path := tmp_path / "a.tif", FRAMES, **options)
    cut(path, 0.63)
    video = open_reader(path)
    assert video.frame_count >= 6 and f"at frame {video.frame_count}" in video.warnings[0]
    np.testing.assert_array_equal(read_all(video), FRAMES[: video.frame_count])


def test_a_folder_of_stacks_is_refused(tmp_path):
    for name in ("a1.tif", "a2.tif"):
        tifffile.imwrite(tmp_path / name, FRAMES)
    with pytest.raises(ChunkwormError, match="is a stack"):
        open_reader(tmp_path)


@pytest.mark.parametrize(("frames", "zarr_format"), [(FRAMES, 3), (TWELVE_BITS, 2), (np.stack([FRAMES] * 3, -1), 3)])
def test_zarr_arrays(tmp_path, frames, zarr_format):
    zarr.create_array(tmp_path / "a.zarr", data=frames, chunks=(5, 20, *frames.shape[2:]), zarr_format=zarr_format)
    video = open_reader(tmp_path / "a.zarr")
    assert (video.name, video.seek_points.tolist(), video.warnings) == ("a", [0, 5, 10], ())
    assert_any_chunking_gives(video, FRAMES)


def test_zarr_faults(tmp_path):
    zarr.create_array(tmp_path / "flat.zarr", data=FRAMES[0])
    with pytest.raises(ChunkwormError, match="frames, height, width"):
        open_reader(tmp_path / "flat.zarr")
    zarr.create_array(path := tmp_path / "a.zarr", data=FRAMES, chunks=(5, 37, 51))
    (path / "c/2/0/0").unlink()
    cut(path / "c/1/0/0", 0.5)
    video = open_reader(path)
    assert "1 of the 3 chunks" in video.warnings[0]
    with pytest.raises(ChunkwormError, match="at frame 5"):
        read_all(video)


def test_the_scale_ignores_hot_pixels_and_follows_negative_levels():
    image = TWELVE_BITS[0].copy()
    image[20, 20] = 65535
    assert fit_scales([image])[0] == Scale(0, 4095)
    assert fit_scales([np.full((5, 5), -100, np.int16), np.full((5, 5), 800, np.int16)])[0] == Scale(-100, 923)


@pytest.mark.parametrize(("name", "second"), [("swim_dark", "frame002.jpg"), ("large_worm", "2.jpg")])
def test_real_folders(shared, name, second):
    video = open_reader(folder := shared / "clips" / name)
    assert (video.frame_count, video.warnings) == (len(list(folder.glob("*.jpg"))), ())
    np.testing.assert_allclose(video.frames(1, 2).read()[0], cv2.imread(str(folder / second), 0), atol=1)
