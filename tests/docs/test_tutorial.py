"""The tutorial's commands, typed into one shell, print what it says."""

import contextlib
import os
import re
import signal
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

from driftwire.demo.processes import free_port
from tests.support.fixtures import require_tools
from tests.support.waiting import wait_until

ROOT = Path(__file__).resolve().parents[2]
END = "end of the step"


def steps():
    """Each block of commands, with a pattern for the output shown after it. Only the ports differ."""
    page = (ROOT / "docs/tutorial.md").read_text()
    for port in ("9092", "9464", "9099"):
        page = re.sub(rf"\b{port}\b", str(free_port()), page)
    blocks = [*re.findall(r"```(sh|text)\n(.*?)```", page, re.S), ("sh", "")]
    for (kind, commands), (next_kind, shown) in pairwise(blocks):
        if kind == "sh":
            parts = shown.strip().split("…") if next_kind == "text" else []
            yield commands, ".*".join(re.escape(part.strip()) for part in parts)


def test_the_tutorial_ends_with_a_firing_alert(tmp_path):
    require_tools("bash", "prometheus", "promtool")
    for folder in ("examples", "deploy"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    outputs = []

    def succeeds(commands, pattern):
        shell.stdin.write(f'{commands}echo "{END}: $?"\n')
        shell.stdin.flush()
        outputs.append("")
        while not (line := shell.stdout.readline()).startswith(END):
            assert line, "the shell ended"
            outputs[-1] += line
        return line == f"{END}: 0\n" and re.search(pattern, outputs[-1])

    with subprocess.Popen(
        ["bash"], cwd=tmp_path, env=environment, text=True, process_group=0, **pipes
    ) as shell:
        try:
            for commands, pattern in steps():
                # A reader would try again too, while a server starts.
                wait_until(lambda c=commands, p=pattern: succeeds(c, p), commands, 180, lambda: outputs[-1])
            assert succeeds("wait\n", "")
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    assert any('severity="critical"' in output for output in outputs)
    assert (tmp_path / "tutorial/report.html").stat().st_size > 100_000
