"""Deflates masked frames from their patches, with no pass over their zeros.

Each frame becomes a zlib stream (RFC 1950) of one block with its own Huffman code (RFC 1951). Kept pixels go three
at a time, as literals or as repeats of the pixel before, and each gap between runs is a zero that is repeated. The
frames of a group share the code, and so the gaps' bits.
"""

import heapq

import numpy as np

from chunkworm.core.kernels import kernel, lean_kernel
from chunkworm.tracking.masking.patches import LEFT, OFFSET, RIGHT, Patches, Y

_ZLIB_HEADER = 0x0178
_END_OF_BLOCK, _SYMBOLS = 256, 286
_LONGEST_CODE = 15
_SHORTEST_MATCH, _LONGEST_MATCH = 3, 258
_EXTRA_BITS = np.array([0] * 4 + [bits for bits in range(6) for _ in range(4)] + [0])
"""Of each symbol for a match's length."""
_BASE_LENGTHS = np.append(_SHORTEST_MATCH + np.cumsum([0, *2 ** _EXTRA_BITS[:-2]]), _LONGEST_MATCH)
_MATCH_SYMBOLS = (np.searchsorted(_BASE_LENGTHS, np.arange(_LONGEST_MATCH + 1), "right") - 1).clip(0)
_ADLER_MODULUS = 65521
_STRIDE = 3
_SAMPLE_STEP = 3

_BITS, _COUNT = 0, 1
"""The columns of an array of pieces: up to 60 bits each, the first to be written the lowest, and their number."""
_PIECE_BITS = 60


def deflate_frames(group: Patches, frame_shape: tuple[int, int]) -> list[bytes]:
    """What zlib inflates to each whole frame of a group that shares one mask."""
    runs, size = group.runs.astype(np.int64), frame_shape[0] * frame_shape[1]
    pixels = group.pixels.reshape(len(group.frames), -1)
    starts, stops = (runs[:, Y] * frame_shape[1] + runs[:, side] for side in (LEFT, RIGHT))
    gaps = np.append(starts, size) - np.append(0, stops)
    offsets = np.append(runs[:, OFFSET], pixels.shape[1])

    lengths = _code_lengths(_symbol_counts(pixels[len(pixels) // 2], gaps))
    codes = np.stack([_canonical_codes(lengths), lengths], axis=1).astype(np.uint64)
    header, matches = _header(lengths), _match_pieces(codes)
    pieces = np.empty((len(header) + size // _LONGEST_MATCH + 3 * len(gaps) + 1, 2), np.uint64)
    ends = _list_gaps(gaps, header, codes, matches, pieces)
    weights = _checksum_weights(starts, offsets, size)

    words = np.empty(ends[-1] + pixels.shape[1] // _STRIDE + 2, "<u8")
    streams = []
    for frame in pixels:
        bit_count = _write_frame(frame, offsets, codes, matches[_STRIDE], pieces, ends, words)
        checksum = _adler32(frame, weights, size).to_bytes(4, "big")
        streams.append(b"".join([words.view(np.uint8)[: -(-bit_count // 8)].data, checksum]))
    return streams


def _symbol_counts(frame: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """About how often each symbol occurs in a frame."""
    counts = np.zeros(_SYMBOLS, np.int64)
    repeats = _count_literals(frame, counts)
    whole, rest = np.divmod(gaps[gaps > 0] - 1, _LONGEST_MATCH)
    counts[_END_OF_BLOCK + 1 :] = np.bincount(_MATCH_SYMBOLS[rest], minlength=len(_BASE_LENGTHS))
    counts[_END_OF_BLOCK + 1 + _MATCH_SYMBOLS[_STRIDE]] += repeats
    counts[0] += len(whole)
    counts[-1] += whole.sum()
    return counts


@lean_kernel
def _count_literals(frame: np.ndarray, counts: np.ndarray) -> int:
    """Estimate from a sample how often each level is a literal. Returns the number of strides that are repeats."""
    repeats = 0
    for first in range(1, len(frame) - _STRIDE, _SAMPLE_STEP * _STRIDE):
        differences = 0
        for i in range(_STRIDE):
            differences |= frame[first + i] ^ frame[first - 1]
        repeats += _SAMPLE_STEP * (differences == 0)
        for i in range(_STRIDE):
            counts[frame[first + i]] += _SAMPLE_STEP * (differences != 0)
    return repeats


def _code_lengths(counts: np.ndarray) -> np.ndarray:
    """Huffman's, for every symbol. The rarest count as commoner until no code is too long."""
    least = 1 + (counts.sum() >> _LONGEST_CODE)
    while (lengths := _tree_depths(np.maximum(counts, least).tolist())).max() > _LONGEST_CODE:
        least *= 2
    return lengths


def _tree_depths(counts: list[int]) -> np.ndarray:
    heap = sorted((count, node) for node, count in enumerate(counts))
    parents = [0] * (2 * len(counts) - 1)
    for parent in range(len(counts), len(parents)):
        (count, one), (other_count, other) = heapq.heappop(heap), heap[0]
        heapq.heapreplace(heap, (count + other_count, parent))
        parents[one] = parents[other] = parent
    depths = [0] * len(parents)
    for node in reversed(range(len(parents) - 1)):
        depths[node] = depths[parents[node]] + 1
    return np.array(depths[: len(counts)])


def _canonical_codes(lengths: np.ndarray) -> np.ndarray:
    """The codes that deflate derives from their lengths, with their bits in the order of writing."""
    order = np.argsort(lengths, kind="stable")
    spans = 1 << (_LONGEST_CODE - lengths[order])
    codes = np.empty_like(lengths)
    codes[order] = np.cumsum(spans) - spans
    places = np.arange(_LONGEST_CODE)
    return (codes[:, None] >> places & 1) @ (1 << places[::-1])


def _header(lengths: np.ndarray) -> np.ndarray:
    """The pieces that start a stream. Code lengths are spelt out in four bits each, and two distances have one bit."""
    is_last, is_dynamic, distances = 1, 2, [1, 1]
    start = [(_ZLIB_HEADER, 16), (is_last, 1), (is_dynamic, 2), (_SYMBOLS - 257, 5), (len(distances) - 1, 5), (15, 4)]
    code_of_lengths = [(0, 3)] * 3 + [(4, 3)] * 16
    spelt = _canonical_codes(np.full(16, 4))[np.append(lengths, distances)]
    return np.vstack([start, code_of_lengths, np.column_stack([spelt, np.full_like(spelt, 4)])]).astype(np.uint64)


def _match_pieces(codes: np.ndarray) -> np.ndarray:
    """For each length, the piece that repeats the last byte so often. It ends in the 0 that means distance 1."""
    bits, counts = codes[_END_OF_BLOCK + 1 + _MATCH_SYMBOLS].astype(np.int64).T
    extra = (np.arange(_LONGEST_MATCH + 1) - _BASE_LENGTHS[_MATCH_SYMBOLS]).clip(0)
    return np.stack([bits | extra << counts, counts + _EXTRA_BITS[_MATCH_SYMBOLS] + 1], axis=1).astype(np.uint64)


@kernel
def _list_gaps(
    gaps: np.ndarray, header: np.ndarray, codes: np.ndarray, matches: np.ndarray, pieces: np.ndarray
) -> np.ndarray:
    """Fill `pieces` with all that lies before, between and after the runs. Returns where each gap's pieces end."""
    ends, last = np.empty(len(gaps), np.int64), 0
    for gap in range(len(gaps)):
        pieces[last, _BITS] = pieces[last, _COUNT] = 0
        for field in range(len(header) if gap == 0 else 0):
            last = _append(pieces, last, header[field, _BITS], header[field, _COUNT])
        left = gaps[gap]
        while left:
            if left == gaps[gap] or left < _SHORTEST_MATCH:
                length, bits, count = 1, codes[0, _BITS], codes[0, _COUNT]
            else:
                length = min(left, _LONGEST_MATCH)
                bits, count = matches[length, _BITS], matches[length, _COUNT]
            last, left = _append(pieces, last, bits, count), left - length
        if gap == len(gaps) - 1:
            last = _append(pieces, last, codes[_END_OF_BLOCK, _BITS], codes[_END_OF_BLOCK, _COUNT])
        ends[gap] = last = last + 1
    return ends


@lean_kernel
def _append(pieces: np.ndarray, last: int, bits: np.uint64, count: np.uint64) -> int:
    """Add bits to the last piece, or start another. Returns which is the last now."""
    if pieces[last, _COUNT] + count > _PIECE_BITS:
        last += 1
        pieces[last, _BITS] = pieces[last, _COUNT] = 0
    pieces[last, _BITS] |= bits << pieces[last, _COUNT]
    pieces[last, _COUNT] += count
    return last


@lean_kernel
def _write_frame(
    frame: np.ndarray,
    offsets: np.ndarray,
    codes: np.ndarray,
    repeat: np.ndarray,
    pieces: np.ndarray,
    ends: np.ndarray,
    words: np.ndarray,
) -> int:
    """Write a stream but for its checksum, and return its length in bits. Unsigned indexes spare numba's checks."""
    place = pending = piece = pixel = np.uint64(0)
    one, stride, repeat_bits, repeat_count = np.uint64(1), np.uint64(_STRIDE), repeat[_BITS], repeat[_COUNT]
    for gap in range(len(ends)):
        while piece < np.uint64(ends[gap]):
            place, pending = _put(words, place, pending, pieces[piece, _BITS], pieces[piece, _COUNT])
            piece += one
        stop = np.uint64(offsets[min(gap + 1, len(offsets) - 1)])
        level = np.uint64(_END_OF_BLOCK)  # unlike any pixel, so that a run starts with literals
        while pixel + stride <= stop:
            bits = count = differences = np.uint64(0)
            for i in range(_STRIDE):
                before, level = level, np.uint64(frame[pixel + np.uint64(i)])
                differences |= level ^ before
                bits, count = bits | codes[level, _BITS] << count, count + codes[level, _COUNT]
            bits, count = (bits, count) if differences else (repeat_bits, repeat_count)
            place, pending = _put(words, place, pending, bits, count)
            pixel += stride
        while pixel < stop:
            place, pending = _put(words, place, pending, codes[frame[pixel], _BITS], codes[frame[pixel], _COUNT])
            pixel += one
    words[place >> np.uint64(6)] = pending
    return int(np.int64(place))


@lean_kernel
def _put(
    words: np.ndarray, place: np.uint64, pending: np.uint64, bits: np.uint64, count: np.uint64
) -> tuple[np.uint64, np.uint64]:
    """Write bits at a place. `pending` is the word there so far. Returns both anew, with no branch to mispredict."""
    used = place & np.uint64(63)
    words[place >> np.uint64(6)] = word = pending | bits << used
    overflow = bits >> np.uint64(1) >> (np.uint64(63) - used)
    return place + count, overflow if used + count > np.uint64(63) else word


@kernel
def _checksum_weights(starts: np.ndarray, offsets: np.ndarray, size: int) -> np.ndarray:
    """How often each kept pixel counts in Adler-32's second sum: once for each byte from there to the frame's end."""
    weights = np.empty(offsets[-1], np.uint16)
    for run in range(len(starts)):
        weight = (size - starts[run]) % _ADLER_MODULUS
        for pixel in range(offsets[run], offsets[run + 1]):
            weights[pixel] = weight
            weight = weight - 1 if weight else _ADLER_MODULUS - 1
    return weights


@lean_kernel
def _adler32(frame: np.ndarray, weights: np.ndarray, size: int) -> int:
    first, second = np.int64(1), np.int64(size)
    for i in range(len(frame)):
        first += np.int64(frame[i])
        second += np.int64(np.uint32(np.uint32(frame[i]) * np.uint32(weights[i])))
    return int((second % _ADLER_MODULUS) << 16 | first % _ADLER_MODULUS)
