"""What a person can say about a file that it does not say itself."""

from dataclasses import dataclass
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True)
class FileOptions:
    """None leaves the matter to the config and to the file."""

    model: str | None = None
    """The model of rows that name none."""
    id: str | None = None
    time: str | None = None
    """A column, two columns with a comma between them, or the empty text for no time at all."""
    prediction: str | None = None
    label: str | None = None
    features: tuple[str, ...] | None = None
    missing: tuple[str, ...] = ()
    date_order: DateOrder | None = None
    decimal: str | None = None
    encoding: str | None = None
