"""`driftwire send`: put files on the source topics."""

import argparse
import sys
import time
from pathlib import Path

from driftwire.cli.file_options import add_file_arguments, file_options
from driftwire.cli.options import add_broker_option, add_config_option, config_from
from driftwire.cli.progress import progress_bar
from driftwire.events import stable_id
from driftwire.text import counted, printable
from driftwire.values import SECOND


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="anything that replay reads; - is standard input"
    )
    add_config_option(parser)
    add_broker_option(parser)
    add_file_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    # Imported here, so that `--help` is instant.
    from driftwire.formats.files import open_history
    from driftwire.kafka.probe import probe
    from driftwire.replay.summary import file_lines
    from driftwire.send.outgoing import outgoing
    from driftwire.send.sender import Sender

    config, options = config_from(arguments), file_options(arguments)
    probe(config.kafka)
    with (
        progress_bar() as progress,
        open_history(arguments.files, config, options, progress, keep_id_text=True) as history,
    ):
        # The same file gives the same ids, so that sending it again after a failure counts nothing twice.
        id_prefix = stable_id(repr(options), *(file.digest() for file in history.files))[:12]
        sender = Sender(config)
        for messages, share in outgoing(history, id_prefix, int(time.time()) * SECOND):
            sender.send(messages)
            progress("Sending", round(1000 * share), 1000)
        sent = sender.finish()
    for line in file_lines(history):
        print(printable(line), file=sys.stderr)
    print(f"Sent {' and '.join(f'''{counted(n, 'record')} to {topic}''' for topic, n in sent.items())}.")
    return 0
