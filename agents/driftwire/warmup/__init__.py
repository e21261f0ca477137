"""Compiles the kernels on several cores at once, ahead of the process that needs them."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

PARTS = ("join", "classification", "messages", "regression", "formats", "vectors")
"""Functions of `parts.py`, the slowest first."""

_NOTICE = "Compiling for this machine. That happens once, and takes about ten seconds."


@contextmanager
def in_background(parts: Sequence[str], processes: int) -> Iterator[list[subprocess.Popen[bytes]]]:
    """What the processes have not finished on leaving is given up."""
    shares = [parts[first::processes] for first in range(min(processes, len(parts)))]
    with ExitStack() as running:
        children = []
        for share in shares:
            command = [sys.executable, "-P", "-m", "driftwire.warmup.parts", *share]
            quiet = subprocess.DEVNULL
            children.append(
                running.enter_context(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
            )
            running.callback(children[-1].kill)
        yield children


@contextmanager
def while_compiling(say: Callable[[str], None], *parts: str) -> Iterator[None]:
    """If this process has to compile, say so once, and have the spare cores compile `parts` meanwhile."""
    from driftwire_models.compiled import on_compiling

    has_said = False

    def begin(is_cold: bool) -> None:
        nonlocal has_said
        if not has_said:
            has_said = True
            say(_NOTICE if is_cold else "Compiling a part that has not been used on this machine before.")
            if is_cold:
                helpers.enter_context(in_background(parts, cores() - 1))

    with ExitStack() as helpers, on_compiling(begin):
        yield


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
