"""The events that users subscribe to."""

import hashlib
from datetime import datetime
from typing import Any, Literal

import msgspec

Detector = Literal["lfr", "slwe", "drifter", "tdx", "input"]
Kind = Literal["warning", "drift", "settled"]
Evidence = float | dict[str, float] | None
"""A rate or a level, or the share of each category."""

EVENT_SCHEMA = 1
ANY_MODEL = "*"
"""The model of events about a topic as a whole, and of records too broken to name a model."""
BLIND = "blind"
"""The subject of the `input` events which say that a detector cannot see."""


class Event(msgspec.Struct, frozen=True, kw_only=True):
    schema: int = EVENT_SCHEMA
    id: str
    incident: str
    model: str
    segment: str | None
    detector: Detector
    kind: Kind
    subject: str
    time: datetime
    index: int
    change_time: datetime
    change_index: int
    before: Evidence
    after: Evidence
    worse: bool | None
    summary: str
    details: dict[str, Any] = {}

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)

    def headers(self) -> list[tuple[str, bytes]]:
        """CloudEvents binary-mode headers. They hold no text of the user's."""
        return [
            ("ce_specversion", b"1.0"),
            ("ce_id", self.id.encode()),
            ("ce_source", b"/driftwire"),
            ("ce_type", f"driftwire.{self.detector}.{self.kind}".encode()),
            ("ce_time", msgspec.json.encode(self.time).strip(b'"')),
            ("content-type", b"application/json"),
        ]


def stable_id(*parts: str | int | None) -> str:
    """An id that is the same wherever and however often it is derived from the same parts."""
    return hashlib.blake2b(msgspec.json.encode(parts), digest_size=12).hexdigest()
