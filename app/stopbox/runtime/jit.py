"""How kernels are compiled: cached on disk, and free of the GIL unless they are `brief`.

No kernel uses Numba's own `parallel=True`. Its OpenMP layer kills forked children and its
workqueue layer aborts on concurrent calls, so threads come from `stopbox.runtime.threads`.
"""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from stopbox.runtime.kernel_cache import cached_callback, enable_cache

if (_cpu := os.environ.get("STOPBOX_CPU") or "host") != "host":
    numba.config.CPU_NAME, numba.config.CPU_FEATURES = _cpu, ""

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-add only: infinities keep their meaning and sums keep their order.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# No kernel is passed as a pointer, and the wrapper for that would be compiled for each.
_KERNEL = OPTIONS | {"no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile on first call, or load from the cache."""
    return cast(F, enable_cache(numba.njit(**_KERNEL)(function)))


def summing(function: F) -> F:
    """A kernel whose sums may be reordered, so that its dot products use the vector lanes."""
    options = _KERNEL | {"fastmath": {"contract", "reassoc"}}
    return cast(F, enable_cache(numba.njit(**options)(function)))


def brief(function: F) -> F:
    """A kernel of some microseconds. It keeps the GIL, which would take longer to get back."""
    return cast(F, enable_cache(numba.njit(**_KERNEL | {"nogil": False})(function)))


def part(function: F) -> F:
    """A large helper with one caller. Compiled apart, it would be optimised twice."""
    return cast(F, numba.njit(inline="always", **_KERNEL)(function))


def inline(function: F) -> F:
    """Compile a scalar helper into its callers, so that their loops still vectorise."""
    return cast(F, numba.njit(forceinline=True, **_KERNEL)(function))


def leaf(function: F) -> F:
    """A kernel that allocates nothing, and so can skip the atomic reference counts on arrays."""
    return cast(F, enable_cache(numba.njit(_nrt=False, **_KERNEL)(function)))


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """A leaf that is compiled at once, and that kernels call through a pointer."""
    return cached_callback(function, signature, OPTIONS | {"_nrt": False})
