"""`driftwire worker`: the service."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from driftwire.cli.options import add_broker_option, add_config_option, config_from
from driftwire.config.schema import Config

if TYPE_CHECKING:
    from driftwire.monitor.partition import References


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config_option(parser)
    add_broker_option(parser)
    parser.add_argument(
        "--metrics-port",
        type=int,
        metavar="N",
        help="the port of /metrics and /status, in place of http.port",
    )
    parser.add_argument(
        "--data-dir", type=Path, metavar="DIR", help="a working directory; all state is kept in Kafka"
    )


def run(arguments: argparse.Namespace) -> int:
    data_dir = arguments.data_dir and str(arguments.data_dir.absolute())
    config = config_from(arguments, {"http.port": arguments.metrics_port, "data_dir": data_dir})

    from driftwire.observe.logs import configure_logging
    from driftwire.warmup import while_compiling
    from driftwire.workers.service import run_worker

    configure_logging(config)
    with while_compiling(
        logging.getLogger("driftwire").info, "methods", "classification", "join", "regression"
    ):
        run_worker(config, _references(config))
    return 0


def _references(config: Config) -> "References":
    if not any(model.reference_file for model in (config.defaults, *config.models.values())):
        return {}
    # Reading files takes pyarrow, which would cost every other worker time and memory.
    from driftwire.formats.files import load_references

    return load_references(config)
