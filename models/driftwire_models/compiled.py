"""The one place that configures numba."""

import os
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


class InterpretedAtFirst:
    """Runs a kernel as Python for its first rows, unless some process has compiled it already.

    That is exact only for a kernel whose arithmetic is all in int64: numpy and numba promote other types
    differently.
    """

    def __init__(self, kernel: Callable[..., Any], rows: int) -> None:
        self._kernel: Any = kernel
        self.rows_left = rows
        self._path = ""

    def run(self, rows: int, *arguments: Any) -> Any:
        kernel = self._kernel
        if rows > self.rows_left or self._is_compiled(arguments):
            self.rows_left = -1
            return kernel(*arguments)
        self.rows_left -= rows
        return kernel.py_func(*arguments)

    def _is_compiled(self, arguments: tuple[Any, ...]) -> bool:
        if not self._path and isinstance(cache := self._kernel._cache, KernelCache):
            self._path = cache.path_for(arguments)
        return os.path.exists(self._path)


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
