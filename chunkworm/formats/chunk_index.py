"""HDF5's index of a dataset's chunks, built at once for chunks that the library never sees.

The library adds chunks one by one, with their content, so a recording's every byte would pass through one process.
The structures are those of the HDF5 File Format Specification that every version reads: superblock 0, object header 1,
layout message 3 and the version 1 B-tree.
"""

import struct
from typing import IO

import numpy as np

from chunkworm.formats.datasets import Dataset

CHUNK = np.dtype([("address", "<u8"), ("size", "<u4"), ("skipped_filters", "<u4")])
_CHILDREN = 64  # fixed by superblock 0
_NO_ADDRESS = (1 << 64) - 1
_END_OF_FILE_PLACE = 40
_LAYOUT, _CONTINUATION = 0x08, 0x10


def index_size(dataset: Dataset, chunk_count: int) -> int:
    nodes, count = 0, chunk_count
    while count > 1 or (count and not nodes):
        count = -(-count // _CHILDREN)
        nodes += count
    return nodes * _node_dtype(dataset).itemsize


def build_index(dataset: Dataset, chunks: np.ndarray, address: int) -> tuple[bytes, int]:
    """The tree of all the dataset's `CHUNK`s, for storing at `address`, and the address of its root."""
    dtype = _node_dtype(dataset)
    keys = np.zeros(len(chunks) + 1, dtype["entries"].base["key"])
    keys["size"][:-1], keys["skipped_filters"][:-1] = chunks["size"], chunks["skipped_filters"]
    keys["corner"][:, 0] = np.arange(len(keys)) * dataset.chunk_rows
    keys["corner"][-1, 1:] = (*dataset.row_shape, dataset.dtype.itemsize)
    children, levels = chunks["address"], list[bytes]()
    while len(children) > 1 or not levels:
        nodes = np.zeros(-(-len(children) // _CHILDREN), dtype)
        addresses = (address + dtype.itemsize * np.arange(len(nodes))).astype(np.uint64)
        nodes["signature"], nodes["kind"], nodes["level"] = b"TREE", 1, len(levels)
        nodes["left"], nodes["right"] = _NO_ADDRESS, _NO_ADDRESS
        nodes["left"][1:], nodes["right"][:-1] = addresses[:-1], addresses[1:]
        node, place = np.divmod(np.arange(len(children)), _CHILDREN)
        nodes["used"] = np.bincount(node)
        nodes["entries"]["key"][node, place], nodes["entries"]["child"][node, place] = keys[:-1], children
        keys = np.concatenate([keys[:-1:_CHILDREN], keys[-1:]])
        nodes["last_key"] = keys[1:]
        if (used := nodes["used"][-1]) < _CHILDREN:  # the key that ends a node follows its last child
            nodes["entries"]["key"][-1, used] = keys[-1]
        levels.append(nodes.tobytes())
        children, address = addresses, address + nodes.nbytes
    return b"".join(levels), int(children[0])


def attach_index(file: IO[bytes], header_address: int, root: int) -> None:
    """Give a tree to the dataset with this object header, which must have no chunks yet."""
    version, _, _, size = struct.unpack("<HHII", _read(file, header_address, 12))
    assert version == 1, "the file must be made in HDF5's earliest format"
    blocks = [(header_address + 16, size)]
    for start, size in blocks:
        block, place = _read(file, start, size), 0
        while place < size:
            kind, length = struct.unpack_from("<HH", block, place)
            if kind == _CONTINUATION:
                blocks.append(struct.unpack_from("<QQ", block, place + 8))
            elif kind == _LAYOUT:
                assert struct.unpack_from("<BBxQ", block, place + 8) == (3, 2, _NO_ADDRESS), "not an empty chunked one"
                return _write_address(file, start + place + 11, root)
            place += 8 + length
    raise AssertionError("the object is no dataset")


def extend_file(file: IO[bytes], size: int) -> None:
    assert _read(file, 8, 7) == bytes([0, 0, 0, 0, 0, 8, 8]), "the file must be made in HDF5's earliest format"
    _write_address(file, _END_OF_FILE_PLACE, size)
    file.truncate(size)


def _node_dtype(dataset: Dataset) -> np.dtype:
    key = np.dtype([("size", "<u4"), ("skipped_filters", "<u4"), ("corner", "<u8", (len(dataset.row_shape) + 2,))])
    head = [("signature", "S4"), ("kind", "u1"), ("level", "u1"), ("used", "<u2"), ("left", "<u8"), ("right", "<u8")]
    return np.dtype([*head, ("entries", [("key", key), ("child", "<u8")], (_CHILDREN,)), ("last_key", key)])


def _read(file: IO[bytes], start: int, size: int) -> bytes:
    file.seek(start)
    return file.read(size)


def _write_address(file: IO[bytes], place: int, address: int) -> None:
    file.seek(place)
    file.write(struct.pack("<Q", address))
