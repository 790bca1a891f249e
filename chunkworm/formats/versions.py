"""The versions that every output carries."""

from chunkworm import __version__

FORMAT_VERSION = 3
FORMAT_VERSION_ATTRIBUTE = "chunkworm_format_version"


def version_stamp(format_version: int = FORMAT_VERSION) -> dict[str, object]:
    """Formats that change apart from the HDF5 files give a version of their own."""
    return {FORMAT_VERSION_ATTRIBUTE: format_version, "chunkworm_version": __version__}


def png_stamp(format_version: int = FORMAT_VERSION) -> dict[str, str]:
    return {"Software": f"chunkworm {__version__}", FORMAT_VERSION_ATTRIBUTE: str(format_version)}
