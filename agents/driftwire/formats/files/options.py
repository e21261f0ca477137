"""What a person can say about a file that it does not say itself."""

from dataclasses import dataclass
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True)
class FileOptions:
    """None leaves the matter to the config and to the file. An empty name of a column leaves it out."""

    model: str | None = None
    """The model of rows that name none."""
    id: str | None = None
    time: str | None = None
    """A column, or two with a comma between them."""
    prediction: str | None = None
    label: str | None = None
    features: tuple[str, ...] | None = None
    missing: tuple[str, ...] = ()
    date_order: DateOrder | None = None
    decimal: str | None = None
    encoding: str | None = None
    score: str | None = None
