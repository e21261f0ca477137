"""Keeps compiled kernels on disk under a hash of everything that went into them.

numba's own cache goes by the time of the kernel's file, so it misses a change to a helper or a constant in
another file.
"""

import hashlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any, ClassVar

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

_LIBRARIES = ("numba", "numpy", "llvmlite", "math", "builtins", "typing")
"""Their versions stand for their code."""
_LONGEST_WAIT = 60
"""Seconds. The process that holds a lock may be paused, and no kernel takes this long."""


class KernelCache(FunctionCache):
    listeners: ClassVar[list[Callable[[bool], None]]] = []
    """Told before each wait for a compiler, with whether this process has found no kernel on disk yet."""
    _is_cold: ClassVar[bool] = True

    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)  # type: ignore[no-untyped-call]
        self._kernel = kernel
        self._name_on_disk = ""
        self._lock: int | None = None
        if folder := os.environ.get("NUMBA_CACHE_DIR"):
            # One flat folder, so that the cache stays valid wherever the package is installed.
            self._cache_path = folder

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        if found is not None:
            KernelCache._is_cold = False
            return found
        for listener in self.listeners:
            listener(KernelCache._is_cold)
        if not self._take_turn():
            return None
        # Another process may have compiled it meanwhile.
        found = super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        if found is not None:
            self._end_turn()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]
        finally:
            self._end_turn()

    def path_for(self, arguments: tuple[Any, ...]) -> str:
        """The file that exists once some process has compiled the kernel for such arguments."""
        self._index_key(tuple(map(self._kernel.typeof_pyval, arguments)), self._kernel.targetctx.codegen())
        return os.path.join(self._cache_path, f"{self._name_on_disk}.nbi")

    def _take_turn(self) -> bool:
        """Wait for any process that is compiling this kernel. False if there is no lock to be had."""
        if self._lock is not None or sys.platform == "win32":
            return False
        import fcntl

        path = os.path.join(self._cache_path, f"{self._name_on_disk}.lock")
        deadline = time.monotonic() + _LONGEST_WAIT
        with suppress(OSError):
            self._lock = os.open(path, os.O_RDONLY | os.O_CREAT)
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    return True
                time.sleep(0.05)
        return False

    def _end_turn(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _index_key(self, sig: Any, codegen: Any) -> str:
        """Also selects the files: with a pair for each signature, two processes never mix theirs up."""
        versions = (numba.__version__, np.__version__, os.environ.get("NUMBA_BOUNDSCHECK"))
        parts = [repr((str(sig), codegen.magic_tuple(), versions)), *_ingredients(self._kernel, set())]
        key = hashlib.blake2b("\0".join(parts).encode(), digest_size=12).hexdigest()
        name = self._name_on_disk = f"{self._py_func.__name__}-{key}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, key)  # type: ignore[no-untyped-call]
        return key


def _ingredients(value: Any, seen: set[int]) -> Iterator[str]:
    """Texts that together change whenever the machine code made from `value` would."""
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.blake2b(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        yield f"{type(value).__name__}{len(value)}"
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, CodeType):
        yield repr((value.co_code, value.co_names, value.co_argcount))
        yield from _ingredients(value.co_consts, seen)
    elif value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        yield repr(value)
    elif isinstance(function := getattr(value, "py_func", getattr(value, "_defn", value)), FunctionType):
        yield f"{function.__module__}.{function.__qualname__}"
        if id(function) not in seen and function.__module__.partition(".")[0] not in _LIBRARIES:
            seen.add(id(function))
            yield repr(sorted(getattr(value, "targetoptions", {}).items()))
            yield from _ingredients([function.__code__, function.__defaults__, *_used_by(function)], seen)
    else:
        yield repr(
            (getattr(value, "__name__", getattr(value, "name", None)), getattr(value, "_fields", None))
        )


def _used_by(function: FunctionType) -> Iterator[Any]:
    """The globals and closure cells that a function names, and what it takes from our own modules."""
    names = list(dict.fromkeys(_names(function.__code__)))
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        yield value
        if isinstance(value, ModuleType) and value.__name__.partition(".")[0] not in _LIBRARIES:
            yield from (vars(value)[name] for name in names if name in vars(value))
    yield from (cell.cell_contents for cell in function.__closure__ or ())


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
