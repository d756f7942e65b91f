"""Compilation of the hot loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending

from stgl_dist.core.jit.cache import keep_on_disk

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# Kernels have no array expressions to fuse and are never called from C, so neither is compiled.
_OPTIONS |= {"no_rewrites": True, "no_cfunc_wrapper": True}


def kernel(function: F, **more: Any) -> F:
    """Compile ``function`` on first use, and keep the machine code on disk."""
    compiled = numba.njit(**_OPTIONS, **more)(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        keep_on_disk(compiled)
    return cast(F, compiled)


def inner_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so need not count references to its arrays.

    The counts are atomic, and cost more than the work where tuples of arrays are passed in a loop.
    """
    return kernel(function, _nrt=False)


def helper(function: F) -> F:
    """A function that only kernels call, and that allocates nothing. It becomes part of them."""
    options = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    return cast(F, numba.extending.register_jitable(**_OPTIONS, **options)(function))


@helper
def last_not_above(ascending: Any, value: Any) -> int:
    """Bisection, for kernels: the last place in ``ascending`` that is not above ``value``, or 0."""
    below, above = 0, len(ascending)
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if ascending[middle] <= value else (below, middle)
    return below
