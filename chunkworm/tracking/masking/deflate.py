"""Masked frames as zlib streams, written straight from their patches.

A library would have to read every zero of a large frame twice, for the matches and for the checksum. Here a gap costs
the same whatever its length. The streams are plain deflate (RFC 1950 and 1951): one block, with Huffman codes for the
group's pixels, and with matches only where a value repeats.
"""

from collections.abc import Iterator

import numpy as np

from chunkworm.core.kernels import inline_kernel, lean_kernel
from chunkworm.core.tables import joined_ranges
from chunkworm.tracking.masking.patches import LEFT, RIGHT, Patches, Y, copy_bytes

_END, _SYMBOLS, _LONGEST_CODE = 256, 286, 15
_SHORTEST_MATCH, _LONGEST_MATCH = 3, 258
_EXTRA_BITS = np.append(np.repeat([0, 0, 1, 2, 3, 4, 5], 4), 0)
_FIRST_LENGTHS = np.append(_SHORTEST_MATCH + np.cumsum([0, *(1 << _EXTRA_BITS[:-2])]), _LONGEST_MATCH)
_LENGTHS = np.arange(_LONGEST_MATCH + 1).clip(_SHORTEST_MATCH)
_KIND_OF_LENGTH = _FIRST_LENGTHS.searchsorted(_LENGTHS, "right") - 1
_MATCHES = _END + 1  # where the tokens for matches start, by their length
_ZLIB_HEADER = b"\x78\x01"
_ADLER_MODULUS = 65521
_STEP = 6  # pixels between two looks for a repeated value


def is_sparse(patches: Patches, frame_pixels: int) -> bool:
    """Whether `deflate_frames` is quicker than a library."""
    return frame_pixels >= max(1 << 19, 4 * len(patches.pixels) // len(patches.frames))


def deflate_frames(patches: Patches, frame_shape: tuple[int, int]) -> Iterator[bytes]:
    """Each frame of a group, whose frames share their runs."""
    runs, size, table = patches.runs.astype(np.int64), frame_shape[0] * frame_shape[1], patches.pixels
    table = table.reshape(len(patches.frames), -1)
    starts, counts = runs[:, Y] * frame_shape[1] + runs[:, LEFT], runs[:, RIGHT] - runs[:, LEFT]
    gaps = np.append(starts, size) - np.append(0, starts + counts)
    weights = ((size - joined_ranges(starts, counts)) % _ADLER_MODULUS).astype(np.uint32)
    depths = _code_depths(_frequencies(table[len(table) // 2], gaps))
    tokens, header = _tokens(depths), _header(depths)
    stream = np.empty(2 * table.shape[1] + 10 * len(gaps) + size // 100 + 4 * len(header) + 16, np.uint8)
    word = np.zeros(1, np.uint64)
    for pixels in table:
        used = _encode(pixels, counts, gaps, header, tokens, stream, word, word.view(np.uint8))
        total, weighted = _sums(pixels, weights)
        checksum = (size + weighted) % _ADLER_MODULUS << 16 | (1 + total) % _ADLER_MODULUS
        yield b"".join([_ZLIB_HEADER, stream[:used].data, checksum.to_bytes(4)])


def _frequencies(pixels: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    counts = np.bincount(pixels[::3], minlength=_SYMBOLS) * 3
    counts[0] += len(gaps)
    counts[_END + 1 :] += np.bincount(_KIND_OF_LENGTH[(gaps - 1) % _LONGEST_MATCH], minlength=len(_EXTRA_BITS))
    counts[-1] += (gaps // _LONGEST_MATCH).sum()
    return counts


def _code_depths(counts: np.ndarray) -> np.ndarray:
    """Every symbol gets a code, since other frames may need it. A floor under the counts keeps the codes short."""
    floor, depths = 1 + counts.sum() // (1 << _LONGEST_CODE), np.empty(_SYMBOLS, np.int64)
    order = counts.argsort(kind="stable")
    while True:
        nodes = np.zeros((2, 2 * _SYMBOLS - 1), np.int64)
        nodes[0, :_SYMBOLS] = np.maximum(counts[order], floor)
        _huffman_depths(nodes[0], nodes[1])
        depths[order], floor = nodes[1, :_SYMBOLS], 2 * floor
        if depths.max() <= _LONGEST_CODE:
            return depths


@lean_kernel
def _huffman_depths(weights: np.ndarray, depths: np.ndarray) -> None:
    """`weights` has the leaves' in rising order, and room for the inner nodes', which then rise too."""
    leaf, inner = 0, _SYMBOLS
    for node in range(_SYMBOLS, len(weights)):
        for _ in range(2):
            is_leaf = leaf < _SYMBOLS and (inner == node or weights[leaf] <= weights[inner])
            child = leaf if is_leaf else inner
            leaf, inner = leaf + is_leaf, inner + (not is_leaf)
            weights[node], depths[child] = weights[node] + weights[child], node  # for now, its parent
    for node in range(len(weights) - 2, -1, -1):
        depths[node] = depths[depths[node]] + 1


def _tokens(depths: np.ndarray) -> np.ndarray:
    """For each pixel value, the end and each length of match: its bits, shifted left by 8, and their number."""
    order, codes = depths.argsort(kind="stable"), np.empty(_SYMBOLS, np.int64)
    shares = 1 << (_LONGEST_CODE - depths[order])
    codes[order] = _reversed(shares.cumsum() - shares, _LONGEST_CODE)
    symbols = _END + 1 + _KIND_OF_LENGTH
    matches = codes[symbols] | (_LENGTHS - _FIRST_LENGTHS[_KIND_OF_LENGTH]) << depths[symbols]
    match_bits = depths[symbols] + _EXTRA_BITS[_KIND_OF_LENGTH] + 1  # the last is the 0 for a distance of one
    return np.append(codes[:_MATCHES] << 8 | depths[:_MATCHES], matches << 8 | match_bits).astype(np.uint64)


def _header(depths: np.ndarray) -> np.ndarray:
    """The tokens of a last block that has two distances, and spells each code's length in four bits."""
    start = [(1, 1), (2, 2), (_SYMBOLS - 257, 5), (1, 5), (15, 4), *[(0, 3)] * 3, *[(4, 3)] * 16]
    spelt = _reversed(np.append(depths, (1, 1)), 4) << 8 | 4
    return np.append([bits << 8 | count for bits, count in start], spelt).astype(np.uint64)


def _reversed(codes: np.ndarray, bits: int) -> np.ndarray:
    """Huffman codes are stored from their highest bit."""
    return (codes[:, None] >> np.arange(bits) & 1) @ (1 << np.arange(bits)[::-1])


@lean_kernel
def _encode(
    pixels: np.ndarray,
    counts: np.ndarray,
    gaps: np.ndarray,
    header: np.ndarray,
    tokens: np.ndarray,
    stream: np.ndarray,
    word: np.ndarray,
    word_bytes: np.ndarray,
) -> int:
    """`state` is the bits that wait, their number, and the bytes written."""
    state, at = (np.uint64(0), np.uint64(0), np.uint64(0)), 0
    for token in header:
        state = _flush(_add(state, token), stream, word, word_bytes)
    for run in range(len(gaps)):
        if gaps[run]:
            state = _repeat(_add(state, tokens[0]), 0, gaps[run] - 1, tokens, stream, word, word_bytes)
        stop = at + counts[run] if run < len(counts) else at
        while at < stop:
            first = np.uint64(at)
            if at + _STEP > stop:
                state, at = _flush(_add(state, tokens[pixels[first]]), stream, word, word_bytes), at + 1
                continue
            value, differing = pixels[first], 0
            for i in range(1, _STEP):
                differing |= pixels[first + np.uint64(i)] ^ value
            if differing:
                for i in range(_STEP):
                    state = _add(state, tokens[pixels[first + np.uint64(i)]])
                    state = _flush(state, stream, word, word_bytes) if i % 3 == 2 else state
                at += _STEP
                continue
            end = at + _STEP
            while end < stop and pixels[np.uint64(end)] == value:
                end += 1
            state, at = _repeat(_add(state, tokens[value]), value, end - at - 1, tokens, stream, word, word_bytes), end
    _, waiting, used = _flush(_add(state, tokens[_END]), stream, word, word_bytes)
    return int(used) + (1 if waiting else 0)


BitPosition = tuple[np.uint64, np.uint64, np.uint64]


@inline_kernel
def _repeat(
    state: BitPosition,
    value: int,
    count: int,
    tokens: np.ndarray,
    stream: np.ndarray,
    word: np.ndarray,
    word_bytes: np.ndarray,
) -> BitPosition:
    """The value that was just added, `count` more times."""
    while count >= _LONGEST_MATCH:
        state = _flush(_add(state, tokens[_MATCHES + _LONGEST_MATCH]), stream, word, word_bytes)
        count -= _LONGEST_MATCH
    if count >= _SHORTEST_MATCH:
        state, count = _add(state, tokens[np.uint64(_MATCHES + count)]), 0
    for _ in range(count):
        state = _add(state, tokens[np.uint64(value)])
    return _flush(state, stream, word, word_bytes)


@inline_kernel
def _add(state: BitPosition, token: np.uint64) -> BitPosition:
    bits, count, used = state
    return bits | (token >> np.uint64(8)) << count, count + (token & np.uint64(255)), used


@inline_kernel
def _flush(state: BitPosition, stream: np.ndarray, word: np.ndarray, word_bytes: np.ndarray) -> BitPosition:
    """Write all bits, and count the whole bytes. 56 more bits then fit."""
    bits, count, used = state
    word[0] = bits
    copy_bytes(word_bytes, 0, stream, int(used), 8)
    return bits >> (count & np.uint64(56)), count & np.uint64(7), used + (count >> np.uint64(3))


@lean_kernel
def _sums(pixels: np.ndarray, weights: np.ndarray) -> tuple[int, int]:
    total = weighted = np.int64(0)
    for i in range(len(pixels)):
        total, weighted = total + np.int64(pixels[i]), weighted + np.int64(np.uint32(pixels[i] * weights[i]))
    return int(total), int(weighted)
