"""Arguments that several commands share."""

import argparse
import os
from collections.abc import Mapping
from pathlib import Path

from driftwire.config.environment import CONFIG_VARIABLE
from driftwire.config.load import load_config
from driftwire.config.schema import Config


def add_config_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-c",
        "--config",
        type=Path,
        metavar="FILE",
        help=f"a YAML config (default: ${CONFIG_VARIABLE}, if set)",
    )


def add_broker_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--broker", metavar="HOST:PORT", help="Kafka's address, in place of kafka.brokers")


def config_from(arguments: argparse.Namespace, overrides: Mapping[str, object] = {}) -> Config:
    """The config that the arguments ask for. `overrides` is as for `load_config`."""
    path = arguments.config or os.environ.get(CONFIG_VARIABLE)
    broker = getattr(arguments, "broker", None)
    return load_config(Path(path) if path else None, {"kafka.brokers": broker, **overrides})
