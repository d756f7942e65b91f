"""Compilation of the hot loops."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


class _Cache(FunctionCache):
    """Loads machine code without importing the whole compiler, which takes half a second."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


def kernel(function: F, **more: Any) -> F:
    """Compile ``function`` on first use, and keep the machine code on disk."""
    compiled = numba.njit(**_OPTIONS, **more)(function)
    with suppress(RuntimeError):  # no writable cache folder, as in a read-only container
        if hasattr(compiled, "_cache") and hasattr(_Cache, "_load_overload"):
            compiled._cache = _Cache(function)
        else:  # Numba's internals may change
            compiled = numba.njit(cache=True, **_OPTIONS, **more)(function)
    return cast(F, compiled)


def inner_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so need not count references to its arrays.

    The counts are atomic, and cost more than the work where tuples of arrays are passed in a loop.
    """
    return kernel(function, _nrt=False)


@kernel
def last_not_above(ascending: Any, value: Any) -> int:
    """Bisection, for kernels: Numba's ``searchsorted`` imports all of SciPy's linear algebra."""
    below, above = 0, len(ascending)
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (middle, above) if ascending[middle] <= value else (below, middle)
    return below
