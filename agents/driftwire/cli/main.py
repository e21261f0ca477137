"""Picks the command, and turns errors into one line and an exit code."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from driftwire.errors import DriftwireError

# Each is a module of this package with `add_arguments(parser)` and `run(arguments) -> exit code`.
_COMMANDS = {
    "demo": "watch a real worker find planted drift, on an embedded broker",
    "replay": "analyse files as the worker would, and print the events",
    "drill": "plant faults in your own history, and show which are found",
    "init": "write a config from a sample file or from live topics",
    "check": "test a config against the cluster",
    "worker": "run the service",
    "send": "put a file on the topics",
    "tail": "print events as they come",
    "status": "show each model of a running worker",
    "reset": "start a new reference period for a model",
    "compile": "compile the kernels now, and not at the first replay or worker start",
    "broker": "run the embedded broker on loopback",
}

_BAD_INPUT = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    # The matrices are small: idle BLAS threads would only burn CPU.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        arguments = _parser(words[0] if words else None).parse_args(words)
        return int(arguments.run(arguments))
    except DriftwireError as error:
        print(f"driftwire: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output on exit, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="driftwire", description="Tells you when a model in production has drifted."
    )
    if chosen == "--version":
        from importlib.metadata import version

        parser.add_argument("--version", action="version", version=f"driftwire {version('driftwire')}")
    else:
        parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        # Only the chosen command is imported, so that `--help` is instant.
        if name == chosen:
            module = import_module(f"driftwire.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser
