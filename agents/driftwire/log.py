"""Records of the internal log: what the route stage writes and the monitor stage reads.

Version 2 adds optional parts to a chunk's rows: the fields of `Rows` from `score` on. A part is stored only
if some row has it. It also adds the flag `UNNAMED`. A record with neither is written as version 1, which a
worker that is not yet upgraded can still read.
"""

import zlib
from dataclasses import dataclass, field
from typing import Any, Final

import msgspec
import numpy as np
from numpy.typing import NDArray

from driftwire import plain
from driftwire.errors import FormatVersionError
from driftwire.extras import Packed, column_of
from driftwire.values import NO_ID, Floats, Ints

LOG_VERSION = 2
_MAGIC = b"\xd7DW"
"""So that a stray record is skipped, and not taken for one of a newer version."""

# Bits of `Rows.flags`. A row with a prediction, a label or features has a value or a layout for it.
OWN_TIME: Final = 1
"""`time` came from the record, not from Kafka's timestamp."""
REFUSED: Final = 2
"""The record went to the dead-letter topic. The row only counts it."""
BLANK_PREDICTION: Final = 4
"""The record has a prediction, but it is null, NaN or a marker of missing values."""
BLANK_LABEL: Final = 8
"""Likewise for a label that came on its own. Inside a prediction, a null label is only not known yet."""
UNNAMED: Final = 16
"""A label on its own that names no model. Every partition of the log gets it. In the partition of the model
`default` that is its model, and elsewhere it has `ANY_MODEL`."""

ROW_BITS: Final = 16
"""`Rows.position` is `offset << ROW_BITS | row`, where `row` numbers the rows made from one message."""

NO_LAYOUT: Final = -1

DEFAULT_MODEL: Final = "default"
"""The model of records that name none, where the config has none for them."""
NO_TOPIC_ID: Final = "A" * 22
"""The zero id, in base64. Every topic has it on a broker that keeps no ids, such as Kafka before 2.8."""


class Source(msgspec.Struct, frozen=True, array_like=True, order=True):
    """One partition of a user's topic."""

    topic: str
    partition: int
    topic_id: str = ""
    """Tells a topic from an earlier one of the same name, whose offsets mean nothing now."""


@dataclass(slots=True)
class Rows:
    """Decoded records of any number of models, one array element a row, in ascending `position`."""

    models: list[str]
    model: NDArray[np.int32]
    """Index into `models`."""
    position: Ints
    flags: NDArray[np.uint8]
    id: Ints
    """`id_code` of the id, or `NO_ID`."""
    time: Ints
    """As the record gives it, however implausible; else `arrival`."""
    arrival: Ints
    """Kafka's timestamp. In a file it equals `time`."""
    prediction: Floats
    """NaN where the row has none. A class is already a class here: scores are cut at the threshold."""
    label: Floats
    segments: Floats
    """Rows × the most `segments` keys of any model here, in the model's configured order; NaN if absent."""
    layouts: list[list[str]]
    """The distinct lists of feature names."""
    layout: NDArray[np.int32]
    """Index into `layouts`, or `NO_LAYOUT` where the row has no features."""
    values: Floats
    """The feature values of all rows that have a layout, end to end."""
    texts: dict[float, str] = field(default_factory=dict)
    """The text behind each text code in these rows."""
    score: Floats = field(default_factory=lambda: np.empty(0))
    """NaN where the row has none; `Observations.score` says what it means. If not given, no row has one."""
    alias: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """`id_code` of a second id by which a label may name this prediction, or `NO_ID`."""
    extras: Packed | None = None
    """See `driftwire.extras`. A row whose only features are vectors has a layout with no names."""

    def __post_init__(self) -> None:
        if not len(self.score):
            self.score = np.full(len(self), np.nan)
        if not len(self.alias):
            self.alias = np.full(len(self), NO_ID, np.int64)

    def __len__(self) -> int:
        return len(self.position)

    def widths(self) -> Ints:
        """How many of `values` belong to each row."""
        return np.array([*map(len, self.layouts), 0], np.int64)[self.layout]


class Mark(msgspec.Struct, frozen=True, array_like=True):
    """How far a source has been routed. All the rows that it covers are earlier in the log."""

    source: Source
    time: int = 0
    """The median `time` of the slice routed last, so that a stray time moves nothing; 0 if none."""
    arrival: int = 0
    """Likewise for `arrival`."""
    caught_up: int = 0
    """The latest wall time at which the source held nothing that was not routed; 0 if never."""


@dataclass(slots=True)
class Chunk:
    """Rows of one source. Those that the log already holds, by leader epoch and position, are repeats."""

    source: Source
    wall: int
    rows: Rows
    leader_epoch: int = -1
    """Of the source's leader that wrote these records; -1 if unknown."""
    incarnation: int = 0
    """A checksum of the partition's record 0, which tells apart topics that have no id; 0 if unknown."""
    config_digest: int = 0
    """Of the settings by which the router reads records; 0 if unknown."""


@dataclass(slots=True)
class Tick:
    """The passing of time, sent by every router to every partition of the log."""

    wall: int
    roster: dict[str, tuple[str, int]]
    """Topic id and partition count of every source topic that exists: whom to wait for."""
    marks: list[Mark]
    """The sources that this router owns."""
    config_digest: int = 0


@dataclass(slots=True)
class Notice:
    """A fault of a topic that only a router can see. It is one `input` event however often it is sent."""

    wall: int
    key: str
    subject: str
    cause: str
    summary: str


@dataclass(slots=True)
class Reset:
    """Start a new reference period for a model."""

    wall: int
    model: str


Record = Chunk | Tick | Notice | Reset

_NAMES = {Chunk: "chunk", Tick: "tick", Notice: "notice", Reset: "reset"}
_PLAIN_TYPES: dict[str, type[Record]] = {"tick": Tick, "notice": Notice, "reset": Reset}
_VERSION_1_FIELDS = (
    *("models", "model", "position", "flags", "id", "time", "arrival", "prediction", "label"),
    *("segments", "layouts", "layout", "values", "texts"),
)
_CHUNK_DEFAULTS = {"leader_epoch": -1, "incarnation": 0, "config_digest": 0}


def partition_of(model: str, partitions: int) -> int:
    return zlib.crc32(model.encode()) % partitions


def encode(record: Record) -> bytes:
    """Three magic bytes, a version byte, then MessagePack."""
    body: Any = record
    is_new = False
    if isinstance(record, Chunk):
        parts = _optional_parts(record.rows)
        is_new = bool(parts) or bool((record.rows.flags & UNNAMED).any())
        rows = {name: getattr(record.rows, name) for name in _VERSION_1_FIELDS}
        body = {"source": record.source, "wall": record.wall, "rows": rows | parts}
        # A reader of version 1 passes over keys beside `rows`.
        body |= {k: v for k, unset in _CHUNK_DEFAULTS.items() if (v := getattr(record, k)) != unset}
    elif isinstance(record, Tick) and not record.config_digest:
        body = {"wall": record.wall, "roster": record.roster, "marks": record.marks}
    return _MAGIC + bytes([LOG_VERSION if is_new else 1]) + plain.encode([_NAMES[type(record)], body])


def _optional_parts(rows: Rows) -> dict[str, object]:
    """Those that some row has, by the name of their field."""
    parts: dict[str, object] = {}
    if not np.isnan(rows.score).all():
        parts["score"] = rows.score
    if rows.alias.any():
        parts["alias"] = rows.alias
    if rows.extras is not None and any(packed := rows.extras.tolist()):
        parts["extras"] = packed
    return parts


def decode(data: bytes) -> Record:
    if data[: len(_MAGIC)] != _MAGIC:
        raise ValueError("not a record of the internal log")
    if (version := data[len(_MAGIC)]) > LOG_VERSION:
        raise FormatVersionError("The internal log", version, LOG_VERSION)
    name, body = plain.decode(memoryview(data)[len(_MAGIC) + 1 :])
    if name == "chunk":
        return _chunk(body)
    return msgspec.convert(body, _PLAIN_TYPES[name])


def _chunk(body: dict[str, Any]) -> Chunk:
    more = {key: body.get(key, unset) for key, unset in _CHUNK_DEFAULTS.items()}
    if packed := body["rows"].get("extras"):
        body["rows"]["extras"] = column_of(packed, len(packed))
    return Chunk(Source(*body["source"]), body["wall"], Rows(**body["rows"]), **more)
