"""Compiling loops with numba. It is slow to load, so modules of loops are imported on first use."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def compiler(*fastmath: str) -> Callable[[F], F]:
    """Return a decorator that compiles a function without the GIL, with LLVM's `fastmath` flags."""
    import numba

    compiled = partial(numba.njit, nogil=True, fastmath=set(fastmath), error_model="numpy")

    def decorate(function: F) -> F:
        try:
            return cast(F, compiled(cache=True)(function))
        except RuntimeError:
            # No folder can be written, as in a read-only container. Each process then compiles.
            return cast(F, compiled()(function))

    return decorate
