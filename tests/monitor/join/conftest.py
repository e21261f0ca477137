import pytest

from driftwire.monitor.join import kernel
from driftwire.monitor.join.join import KERNEL


@pytest.fixture(autouse=True)
def _as_python_the_join_does_the_same(monkeypatch):
    """Each test's first calls run both ways, and must leave every array alike."""
    left = 20_000

    def run(rows, *arguments):
        nonlocal left
        if rows > left:
            return kernel.run(*arguments)
        left -= rows
        copies = _copied(arguments)
        done = kernel.run(*arguments)
        assert kernel.run.py_func(*copies) == done
        assert _flat(copies) == _flat(arguments)
        return done

    monkeypatch.setattr(KERNEL, "run", run)


def _copied(value):
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_copied, value))
    return value.copy() if hasattr(value, "copy") else value


def _flat(value):
    if isinstance(value, tuple):
        return [_flat(item) for item in value]
    return value.tobytes() if hasattr(value, "tobytes") else value
