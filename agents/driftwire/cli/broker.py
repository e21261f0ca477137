"""`driftwire broker`"""

import argparse
import contextlib
import tempfile
from pathlib import Path

from driftwire.demo.broker import embedded_broker
from driftwire.demo.processes import LOOPBACK, free_port, last_lines, termination_as_interrupt
from driftwire.errors import DriftwireError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port", type=int, default=9092, metavar="N", help="default 9092; 0 picks a free one"
    )


def run(arguments: argparse.Namespace) -> int:
    port = arguments.port or free_port()
    with (
        contextlib.suppress(KeyboardInterrupt),
        termination_as_interrupt(),
        tempfile.TemporaryDirectory(prefix="driftwire-broker-") as folder,
        embedded_broker(port, Path(folder)) as process,
    ):
        print(
            f"Broker ready at {LOOPBACK}:{port}. It keeps records in memory only. Ctrl-C stops it.",
            flush=True,
        )
        process.wait()
        raise DriftwireError(f"The embedded broker stopped:\n{last_lines(Path(folder) / 'broker.log')}")
    return 0
