"""`driftwire init`: a commented config, from a sample file or from live topics."""

import argparse
import sys
from pathlib import Path

from driftwire.cli.file_options import add_file_arguments, file_options
from driftwire.cli.options import add_broker_option
from driftwire.config.load import load_config
from driftwire.config.sources import KINDS
from driftwire.errors import DriftwireError
from driftwire.onboarding.draft import draft_from_file, draft_from_topics
from driftwire.onboarding.render import render


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", type=Path, metavar="FILE", help="a sample; without it, topics are read"
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="a new file (default: standard output)"
    )
    live = parser.add_argument_group("live topics", "For these, a COL below is a path into the messages.")
    add_broker_option(live)
    for kind in KINDS:
        live.add_argument(f"--{kind}-topic", metavar="TOPIC", help=f"default: {kind}")
    live.add_argument("--registry", metavar="URL", help="Schema Registry, if the topics use it")
    add_file_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    config = load_config(None, {"kafka.brokers": arguments.broker, "registry.url": arguments.registry})
    options = file_options(arguments)
    topics = {kind: getattr(arguments, f"{kind}_topic") for kind in KINDS}
    if arguments.file is None:
        draft = draft_from_topics(config, topics, options)
    else:
        draft = draft_from_file(arguments.file, config, options)
        for kind, topic in topics.items():
            if topic:
                draft.sources[kind] = {"topic": topic} | draft.sources[kind]
    text = render(draft, config, options).encode()
    if arguments.output is None:
        sys.stdout.buffer.write(text)
        sys.stdout.flush()
    else:
        _write_new(arguments.output, text)
    name = arguments.output or "driftwire.yaml"
    step = f"replay {arguments.file}" if arguments.file else "check"
    done = f"Wrote {name}." if arguments.output else f"Save this as {name}, or pass -o."
    print(f"{done} Next: driftwire {step} -c {name}", file=sys.stderr)
    return 0


def _write_new(path: Path, text: bytes) -> None:
    try:
        with path.open("xb") as file:
            file.write(text)
    except FileExistsError:
        raise DriftwireError(f"{path} exists, and was left as it is. Choose another name.") from None
    except OSError as error:
        raise DriftwireError(f"Cannot write {path}: {error.strerror}.") from None
