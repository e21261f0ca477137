"""`driftwire replay`: the worker's analysis, of files."""

import argparse
import dataclasses
import json
import logging
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from driftwire.cli.file_options import add_file_arguments, file_options
from driftwire.cli.options import add_config_option, config_from
from driftwire.cli.progress import progress_bar
from driftwire.config.schema import Config
from driftwire.errors import DriftwireError
from driftwire.text import printable
from driftwire.warmup import while_compiling

if TYPE_CHECKING:
    from driftwire.formats.files import History
    from driftwire.formats.files.history import Progress
    from driftwire.monitor.partition import References
    from driftwire.report import Recorder

_DRIFT_FOUND = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_history_arguments(parser)
    parser.add_argument("--fail-on-drift", action="store_true", help="exit with 1 if there is a drift event")


def add_history_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="CSV, TSV, JSON, JSON lines, Parquet (also gzipped), xlsx, or a folder; - is standard input",
    )
    add_config_option(parser)
    parser.add_argument("--task", choices=("classification", "regression"), help="default: inferred")
    parser.add_argument(
        "--reference", type=int, metavar="N", help="the first N rows are the reference period"
    )
    parser.add_argument("--report", type=Path, metavar="OUT.html", help="also write one offline page")
    add_file_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    # Imported here, so that `--help` is instant.
    from driftwire.replay import summary
    from driftwire.replay.run import Replay

    findings = summary.Findings()
    with opened(arguments) as (history, config, references, recorder, progress):
        replay = Replay(history, config, references)
        for event in replay.events(recorder, progress):
            findings.add(event)
            # Escaped to ASCII, a line is the same in every locale and cannot steer a terminal.
            print(json.dumps(json.loads(event.to_json()), separators=(",", ":")), flush=True)
    statuses = replay.statuses()
    tell([*summary.file_lines(history), *summary.model_lines(statuses, history), *findings.lines(statuses)])
    if recorder:
        save_report(recorder, arguments.report, history)
    return _DRIFT_FOUND if arguments.fail_on_drift and findings.kinds["drift"] else 0


class Opened(NamedTuple):
    history: "History"
    config: Config
    references: "References"
    recorder: "Recorder | None"
    progress: "Progress"


@contextmanager
def opened(arguments: argparse.Namespace) -> Iterator[Opened]:
    """What `add_history_arguments` names."""
    from driftwire.formats.files import load_references, open_history

    config, options = _config_with_flags(arguments), file_options(arguments)
    recorder = _recorder_for(arguments)
    logging.basicConfig(format="%(message)s")
    references = load_references(config, options)
    with (
        while_compiling(lambda line: tell([line]), "methods", "classification", "regression"),
        progress_bar() as progress,
        open_history(arguments.files, config, options, progress) as history,
    ):
        yield Opened(history, config, references, recorder, progress)


def _config_with_flags(arguments: argparse.Namespace) -> Config:
    """A flag also overrides what the config sets for single models."""
    flags = {name: value for name in ("task", "reference") if (value := getattr(arguments, name)) is not None}
    config = config_from(arguments, flags)
    models = {name: dataclasses.replace(model, **flags) for name, model in config.models.items()}
    return dataclasses.replace(config, models=models)


def _recorder_for(arguments: argparse.Namespace) -> "Recorder | None":
    """None unless a report is asked for."""
    if not arguments.report:
        return None
    from driftwire.report import Recorder

    _check_report_path(arguments.report, arguments.files)
    return Recorder()


def save_report(recorder: "Recorder", path: Path, history: "History", drill: str = "") -> None:
    from driftwire.replay import summary
    from driftwire.report import write_report

    title = ", ".join(Path(part.remarks.name).name for part in history.parts)
    write_report(recorder, path, title, summary.file_sentences(history), drill)
    tell([f"Report: {path}"])


def _check_report_path(path: Path, inputs: list[Path]) -> None:
    """Fail before the analysis rather than after it."""
    if path.is_dir() or not os.access(path.parent, os.W_OK):
        raise DriftwireError(
            f"Cannot write the report to {path}: name a file in a folder that you may write to."
        )
    if path.resolve() in map(Path.resolve, inputs):
        raise DriftwireError(
            f"The report would overwrite {path}, which is an input. Give --report another name."
        )


def tell(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr)
