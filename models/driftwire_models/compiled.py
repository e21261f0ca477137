"""The one place that configures numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba

from driftwire_models._compiler import InPlaceCompiler, register_step
from driftwire_models._kernel_cache import KernelCache

_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])


def compiled(kernel: _Kernel) -> _Kernel:
    """Compile on first call, and keep the machine code on disk where some folder is writable."""
    return _compile(kernel)


def compiled_in_place(kernel: _Kernel) -> _Kernel:
    """For a kernel that neither creates nor returns an array.

    It skips reference counting, which otherwise costs more than the work of a small function, and it
    compiles faster.
    """
    return _compile(kernel, _nrt=False, pipeline_class=InPlaceCompiler)


def compiled_step(step: _Kernel) -> _Kernel:
    """For a part of such a kernel. It is compiled with each kernel that calls it, and not for Python."""
    register_step(step)
    return step


@contextmanager
def on_compiling(listener: Callable[[bool], None]) -> Iterator[None]:
    """Call `listener` before each kernel is compiled, with whether none has been found on disk so far."""
    KernelCache.listeners.append(listener)
    try:
        yield
    finally:
        KernelCache.listeners.remove(listener)


def _compile(kernel: _Kernel, **extra: object) -> _Kernel:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **extra}
    dispatcher: Any = numba.njit(**options)(kernel)
    # numba refuses a cache where no folder is writable.
    with suppress(RuntimeError):
        dispatcher._cache = KernelCache(dispatcher)
    return cast(_Kernel, dispatcher)
