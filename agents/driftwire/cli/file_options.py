"""The arguments of every command that reads files."""

import argparse
import codecs
from typing import TYPE_CHECKING

from driftwire.config.ranges import LONGEST_NAME, is_model_name
from driftwire.config.scalars import normal_text

if TYPE_CHECKING:
    from driftwire.formats.files import FileOptions


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    columns = parser.add_argument_group(
        "columns",
        "Those named model, id, time, prediction, score and label need no flag. The others are features. "
        "An empty COL, as in --label '', leaves that column out.",
    )
    columns.add_argument("--prediction", metavar="COL", help="the model's output")
    columns.add_argument("--score", metavar="COL", help="the score or probabilities beside a predicted class")
    columns.add_argument("--label", metavar="COL", help="the true outcome")
    columns.add_argument("--time", metavar="COL", help="the time; DATE,CLOCK for two columns")
    columns.add_argument("--id", metavar="COL", help="what joins a prediction to its label and features")
    columns.add_argument("--features", metavar="A,B", type=_names, help="the only features; '' for none")
    columns.add_argument("--model", metavar="NAME", type=_model, help="the model of rows that name none")
    values = parser.add_argument_group("values", "Needed only where the file does not tell.")
    values.add_argument(
        "--missing",
        metavar="VALUE",
        action="append",
        default=[],
        help="means missing, as -200 may; repeatable",
    )
    values.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read 01/09/2018")
    values.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    values.add_argument("--encoding", metavar="NAME", type=_encoding, help="such as cp1252 or shift_jis")


def file_options(arguments: argparse.Namespace) -> "FileOptions":
    from driftwire.formats.files import FileOptions

    return FileOptions(
        model=arguments.model,
        id=arguments.id,
        time=arguments.time,
        prediction=arguments.prediction,
        score=arguments.score,
        label=arguments.label,
        features=arguments.features,
        missing=tuple(arguments.missing),
        date_order=arguments.date_order,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
    )


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",") if name.strip())


def _model(name: str) -> str:
    if not is_model_name(name):
        raise argparse.ArgumentTypeError(f"use 1 to {LONGEST_NAME} printable characters, other than *")
    return normal_text(name)


def _encoding(name: str) -> str:
    try:
        "".encode(name)
        b"0".decode(name, "ignore")
    except (LookupError, UnicodeError):
        raise argparse.ArgumentTypeError(f"{name!r} is no text encoding; try cp1252 or utf-16") from None
    return codecs.lookup(name).name
