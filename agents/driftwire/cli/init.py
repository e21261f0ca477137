"""`driftwire init`: a commented config, from a sample file or from live topics."""

import argparse
import sys
import tempfile
from pathlib import Path

from driftwire.cli.check import print_lines
from driftwire.cli.file_options import add_file_arguments, file_options
from driftwire.cli.options import add_broker_option
from driftwire.config.load import load_config
from driftwire.config.sources import KINDS
from driftwire.errors import DriftwireError
from driftwire.kafka.probe import probe
from driftwire.onboarding.draft import draft_from_file, draft_from_topics
from driftwire.onboarding.render import render
from driftwire.onboarding.review import Line
from driftwire.onboarding.sample import MESSAGES, Sampler
from driftwire.onboarding.trial import try_config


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
    sampler = None
    if arguments.file is None:
        partitions = {name: list(topic.partitions) for name, topic in probe(config.kafka).topics.items()}
        sampler = Sampler(config, partitions, MESSAGES)
        draft = draft_from_topics(config, sampler, topics, options)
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
    if sampler and _fails_on_samples(text, sampler):
        print(
            f"This config fails on the topics. Mend it, then run: driftwire check -c {name}", file=sys.stderr
        )
        return 1
    step = f"replay {arguments.file}" if arguments.file else "check"
    done = f"Wrote {name}." if arguments.output else f"Save this as {name}, or pass -o."
    print(f"{done} Next: driftwire {step} -c {name}", file=sys.stderr)
    return 0


def _fails_on_samples(text: bytes, sampler: Sampler) -> bool:
    """Tries the config as it is written, and prints what `check` would, less the details of what is ok."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "driftwire.yaml")
        path.write_bytes(text)
        config = load_config(path)
    lines: list[Line] = []
    is_ok = True
    for line in try_config(config, sampler):
        is_ok = line.verdict == "ok" if line.verdict else is_ok
        if (line.verdict or not is_ok) and not line.text.startswith("The optional topic"):
            lines.append(line)
    return print_lines(lines, sys.stderr) > 0


def _write_new(path: Path, text: bytes) -> None:
    try:
        with path.open("xb") as file:
            file.write(text)
    except FileExistsError:
        raise DriftwireError(f"{path} exists, and was left as it is. Choose another name.") from None
    except OSError as error:
        raise DriftwireError(f"Cannot write {path}: {error.strerror}.") from None
