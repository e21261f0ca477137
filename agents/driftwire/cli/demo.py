"""`driftwire demo`"""

import argparse

from driftwire.cli.options import config_from
from driftwire.errors import DriftwireError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--keep-running", action="store_true", help="go on with steady traffic until Ctrl-C")
    parser.add_argument(
        "--seconds", type=float, default=15, metavar="N", help="how long the story takes (default 15)"
    )
    own = parser.add_argument_group("to play the traffic to workers of your own, with no report")
    own.add_argument("--broker", metavar="HOST:PORT", help="their Kafka")
    own.add_argument("-c", "--config", metavar="FILE", help="their config")


def run(arguments: argparse.Namespace) -> int:
    if not 0 <= arguments.seconds < float("inf"):
        raise DriftwireError("--seconds must be 0 or more.")

    from driftwire.demo.processes import termination_as_interrupt
    from driftwire.demo.run import run_embedded, run_on_cluster

    with termination_as_interrupt():
        if arguments.broker or arguments.config:
            found_all = run_on_cluster(config_from(arguments), arguments.seconds, arguments.keep_running)
        else:
            found_all = run_embedded(arguments.seconds, arguments.keep_running)
    return 0 if found_all else 1
