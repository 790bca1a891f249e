"""What differs between releases of PyAV. Older computers get an older one, since newer ones have no wheel for them."""

from fractions import Fraction
from typing import Any

import av

_VERSION = tuple(map(int, av.__version__.split(".")[:2]))

HAS_INDEX = _VERSION >= (17, 0)
"""Whether a stream has `index_entries`. Without them, packets are listed by reading the file through."""
HAS_REORDER_DEPTH = _VERSION >= (17, 0)
"""Whether a decoder has `reorder_depth`."""
NOTICES_CUT_JPEG = av.library_versions["libavcodec"] >= (62,)
"""Whether the decoder refuses a JPEG picture that lacks its end."""
TAKES_DECODER_OPTIONS = _VERSION >= (17, 1)
"""Whether `av.open` does. Before, they crash it on files that list no streams in their header, such as FLV."""
TOLERANT_TAGS: dict[str, Any] = {} if _VERSION >= (19, 0) else {"metadata_errors": "replace"}
"""For `av.open`, so that a tag in another encoding than UTF-8 is no error."""
ONE_THREAD: dict[str, Any] = {"threads": 1} if _VERSION >= (17, 0) else {}
"""For converting a frame."""


def as_fraction(ratio: Any) -> Fraction | None:
    """None if it is 0 or not stated. PyAV 19 has a type of its own for ratios."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else None
