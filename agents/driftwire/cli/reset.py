"""`driftwire reset`: a new reference period for a model, as after retraining."""

import argparse
import sys

from driftwire.cli.options import add_broker_option, add_config_option, config_from
from driftwire.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="the model's name, as in its events")
    add_config_option(parser)
    add_broker_option(parser)


def run(arguments: argparse.Namespace) -> int:
    config = config_from(arguments)

    from driftwire.config.scalars import normal_text
    from driftwire.workers.reset import request_reset

    checked = request_reset(config, normal_text(arguments.model))
    print(
        f"Asked for a reset of {printable(arguments.model)}. Its worker settles its open incidents and "
        "starts a new reference."
    )
    if not checked:
        print(
            "Could not check that the model exists, which needs Read on the internal topics. "
            "If it does not, the worker logs a warning.",
            file=sys.stderr,
        )
    return 0
