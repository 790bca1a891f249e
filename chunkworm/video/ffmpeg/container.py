"""Opening one file with FFmpeg, and nothing else: no other file, device or address that it may name."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path

import av
from av.format import Flags
from av.stream import Disposition

from chunkworm.core.errors import ChunkwormError
from chunkworm.video.base import MAX_FRAME_PIXELS
from chunkworm.video.ffmpeg.versions import TAKES_DECODER_OPTIONS, TOLERANT_TAGS

_TEXT_FORMATS = {"tty", "bin", "xbin", "adf", "idf"}  # FFmpeg would draw their characters as video
_MP4_SUFFIXES = {".mp4", ".mov", ".m4v"}
_READ_BYTES = 2**16
_ENCODER_PADDING = 1.05
_PIXEL_LIMIT = {"max_pixels": str(int(MAX_FRAME_PIXELS * _ENCODER_PADDING))}


class _File(io.FileIO):
    """A file that answers a bad offset, as damaged headers ask for, with an error code that FFmpeg can handle."""

    def seek(self, offset: int, whence: int = 0) -> int:
        try:
            return super().seek(offset, whence)
        except OSError:
            return -1


@contextlib.contextmanager
def open_stream(path: Path, format_name: str | None = None, skip_bytes: int = 0) -> Iterator[av.VideoStream]:
    """The file's first video stream, with a decoder of one thread that reports damage."""
    file = open_file(path)
    # FFmpeg gets a handle, a harmless name and no protocol, so playlists cannot make it open anything.
    file.name = "recording" + (path.suffix.lower() if path.suffix[1:].isalnum() and path.suffix.isascii() else "")
    with file:
        try:
            container = av.open(
                file,
                mode="r",
                format=format_name,
                options=dict(_PIXEL_LIMIT) if TAKES_DECODER_OPTIONS else None,
                container_options={"protocol_whitelist": "none", "skip_initial_bytes": str(skip_bytes)},
                buffer_size=_READ_BYTES,
                **TOLERANT_TAGS,
            )
        except (av.FFmpegError, OSError):
            raise _not_a_video(path) from None
        with container:
            if container.format.name in _TEXT_FORMATS:
                raise _not_a_video(path)
            stream = _video_stream(path, container)
            set_up(stream.codec_context)
            yield stream


def set_up(decoder: av.VideoCodecContext) -> None:
    decoder.thread_count = 1
    # H.264 marks the frames that it had to patch, and would explode over harmless metadata too.
    checks = "crccheck" if decoder.name == "h264" else "crccheck+explode"
    decoder.options = {**_PIXEL_LIMIT, "err_detect": checks}


def open_file(path: Path) -> io.FileIO:
    try:
        return _File(path)
    except OSError as error:
        raise ChunkwormError(f"{path} cannot be read ({error.strerror}). Check its name and permissions.") from None


def read_packets(stream: av.VideoStream) -> Iterator[av.Packet]:
    """The packets that hold data, until the file ends or can be parsed no further."""
    container = stream.container
    assert isinstance(container, av.container.InputContainer)
    with contextlib.suppress(av.FFmpegError):
        yield from (packet for packet in container.demux(stream) if packet.size)


def is_bare_stream(stream: av.VideoStream) -> bool:
    """Whether the file is only pictures in a row, with no index and no times."""
    container_format = stream.container.format
    name = container_format.name
    return Flags.no_timestamps in Flags(container_format.flags) or name.endswith("_pipe") or name == "image2"


def _video_stream(path: Path, container: av.container.InputContainer) -> av.VideoStream:
    streams = [stream for stream in container.streams.video if not stream.disposition & Disposition.attached_pic]
    if not streams:
        raise ChunkwormError(f"{path} has no video in it, only sound or other data. Give the camera's recording.")
    if streams[0].codec_context is None:
        raise ChunkwormError(f"{path} has a codec that FFmpeg cannot decode. Export it as H.264, FFV1 or images.")
    return streams[0]


def _not_a_video(path: Path) -> ChunkwormError:
    if path.suffix.lower() in _MP4_SUFFIXES:
        return ChunkwormError(
            f"{path} is not a video, or was cut off before its index was written. "
            "Copy it again, or rebuild the index with a repair tool such as untrunc."
        )
    return ChunkwormError(f"{path} is not a video that FFmpeg can read. Check that it is the recording, and plays.")
