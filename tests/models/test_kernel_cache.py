"""A cached kernel is used again only while everything that it was made from is unchanged."""

import os
import subprocess
import sys

from driftwire_models.compiled import InterpretedAtFirst, compiled

KERNEL = """
import limits
from helper import step
from driftwire_models.compiled import compiled

@compiled
def kernel(x):
    return step(x) + limits.OFFSET

print(kernel(10), sum(kernel.stats.cache_hits.values()))
"""
HELPER = """
from driftwire_models.compiled import compiled_step
FACTOR = {}

@compiled_step
def step(x):
    return x * FACTOR
"""


def test_a_changed_helper_or_constant_in_another_file_compiles_the_kernel_again(tmp_path):
    def run(factor, offset):
        (tmp_path / "helper.py").write_text(HELPER.format(factor))
        (tmp_path / "limits.py").write_text(f"OFFSET = {offset}")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", tmp_path / "kernel.py"]
        return subprocess.check_output(command, env=environment, text=True).split()

    (tmp_path / "kernel.py").write_text(KERNEL)
    assert run(2, 1) == ["21", "0"]
    assert run(2, 1) == ["21", "1"]
    assert run(3, 1) == ["31", "0"]
    assert run(3, 2) == ["32", "0"]


def test_of_two_processes_that_want_a_kernel_one_compiles_it(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "helper.py").write_text(HELPER.format(2))
    (tmp_path / "limits.py").write_text("OFFSET = 1")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-B", tmp_path / "kernel.py"]
    both = [subprocess.Popen(command, env=environment, text=True, stdout=subprocess.PIPE) for _ in range(2)]
    assert sorted(process.communicate()[0].split() for process in both) == [["21", "0"], ["21", "1"]]


def test_a_kernel_runs_as_python_until_it_has_had_enough_rows_or_is_on_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def double(x):
        return 2 * x

    first, second = compiled(double), compiled(double)
    deferred = InterpretedAtFirst(first, rows=10)
    assert (deferred.run(6, 1), first.signatures) == (2, [])
    assert (deferred.run(6, 2), len(first.signatures)) == (4, 1)
    assert InterpretedAtFirst(second, rows=10).run(1, 3) == 6
    assert sum(second.stats.cache_hits.values()) == 1
