"""Copying short runs of pixels inside kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

_INLINE: Any = {"_nrt": False, "forceinline": True}


def copy_bytes(source: np.ndarray, start: int, target: np.ndarray, place: int, count: int) -> None:
    """Copy between contiguous uint8 arrays, at flat indexes that nothing checks.

    In a kernel this is the C library's `memcpy`. A loop is vectorised for long runs, and crawls through short ones.
    """
    target.reshape(-1)[place : place + count] = source.reshape(-1)[start : start + count]


@overload(copy_bytes, jit_options=_INLINE, strict=False)
def _compiled_copy(source: Any, start: Any, target: Any, place: Any, count: Any) -> Callable[..., None] | None:
    if any(array.layout != "C" or array.dtype != types.uint8 for array in (source, target)):
        return None
    return lambda source, start, target, place, count: _memcpy(source, start, target, place, count)  # type: ignore[call-arg]


@intrinsic
def _memcpy(_: Any, source: Any, start: Any, target: Any, place: Any, count: Any) -> tuple[Any, Callable[..., None]]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        origin, destination = (
            builder.gep(context.make_array(signature.args[i])(context, builder, values[i]).data, [values[i + 1]])
            for i in (0, 2)
        )
        cgutils.raw_memcpy(builder, destination, origin, values[4], 1)

    return types.void(source, types.intp, target, types.intp, types.intp), generate
