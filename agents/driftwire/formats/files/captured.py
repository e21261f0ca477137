"""Messages saved from a topic, which the worker's router reads by the config's paths and formats."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from math import isnan, nan
from typing import Any, NamedTuple

import msgspec
import numpy as np

from driftwire.config.paths import EACH, Path
from driftwire.config.schema import Config, SourceConfig
from driftwire.config.sources import feeds_of
from driftwire.extras import column_of
from driftwire.formats.files.block import NO_MODEL, Block
from driftwire.formats.files.columns import feature_paths
from driftwire.formats.files.folders import JoinedTable
from driftwire.formats.files.json_document import JsonDocumentTable
from driftwire.formats.files.json_lines import JsonLinesTable, parse_line
from driftwire.formats.files.models import Models
from driftwire.formats.files.moments import NO_TIME
from driftwire.formats.files.reader import Understanding
from driftwire.formats.files.remarks import Remarks
from driftwire.formats.files.table import Table
from driftwire.formats.messages import Slice
from driftwire.formats.reading import Row
from driftwire.formats.router import Router
from driftwire.formats.rules import Texts
from driftwire.formats.times import LATEST
from driftwire.formats.topic import DEFAULT_MODEL
from driftwire.formats.wire.catalog import FIELDS
from driftwire.log import Source
from driftwire.values import NO_ID, id_code

_TRIAL_MESSAGES = 200
_BLOCK_MESSAGES = 2000
_KCAT_FIELDS = {"topic", "partition", "offset", "payload"}


class Saved(NamedTuple):
    line: int
    value: bytes
    topic: str | None = None
    key: bytes | None = None
    headers: tuple[tuple[str, bytes], ...] = ()
    timestamp: int = -1


class CaptureReader:
    def __init__(
        self, table: JsonLinesTable | JsonDocumentTable | JoinedTable, remarks: Remarks, models: Models
    ) -> None:
        self._table, self._remarks, self._models = table, remarks, models
        self._router = Router(models.config, partitions=1)
        self._reasons: dict[str, str] = {}
        trial = list(islice(self._saved(), _TRIAL_MESSAGES))
        topics = self._router.topics + self._router.patterns
        scores = Counter({topic: self._score(trial, topic) for topic in topics})
        self._topic, self.understood = scores.most_common(1)[0]
        """The topic whose reading makes most of the first messages, and how many values it finds in them."""
        used = dict.fromkeys(self._topic_of(saved) for saved in trial)
        self.understanding = Understanding(f"{table.format}, read as messages of {' and '.join(used)}")

    @classmethod
    def of(cls, table: Table, remarks: Remarks, models: Models) -> "CaptureReader | None":
        """None for a file that is better read as columns."""
        head = table.first if isinstance(table, JoinedTable) else table
        if not isinstance(head, JsonLinesTable | JsonDocumentTable):
            return None
        first, _ = next(head.messages(remarks), ([], [])) if isinstance(head, JsonLinesTable) else ([], [])
        from_kcat = bool(first) and _unwrapped(first[0], 0).topic is not None
        if not (from_kcat or _needs_router(models.config)):
            return None
        reader = cls(table if isinstance(table, JoinedTable) else head, remarks, models)
        return reader if reader.understood or from_kcat else None

    def messages(self) -> Iterator[Saved]:
        """Each with the topic that it is read as."""
        return (saved._replace(topic=self._topic_of(saved)) for saved in self._saved())

    def blocks(self, keep_id_text: bool) -> Iterator[Block]:
        messages = self._saved()
        while group := list(islice(messages, _BLOCK_MESSAGES)):
            texts: Texts = {}
            entries = []
            for saved in group:
                rows, refusal = self._router.read(_slice(saved, self._topic_of(saved)), 0, texts)
                if refusal:
                    # One example of each cause, since reasons quote the message.
                    reason = self._reasons.setdefault(refusal.cause, str(refusal).rstrip("."))
                    self._remarks.refuse(reason, 1, saved.line, None)
                elif not rows:
                    self._remarks.tally("message", "passed over: nothing to watch", 1, saved.line, None)
                entries += [(saved, self._number(model), row) for model, row in rows]
            if entries:
                yield self._block(entries, texts, keep_id_text)

    def _saved(self) -> Iterator[Saved]:
        for messages, lines in self._table.messages(self._remarks):
            yield from map(_unwrapped, messages, lines)

    def _number(self, model: str) -> int:
        return NO_MODEL if model == DEFAULT_MODEL else self._models.number(model)

    def _topic_of(self, saved: Saved) -> str:
        if saved.topic is not None and self._router.patterns:
            self._router.discover([saved.topic])
        return saved.topic if saved.topic is not None and saved.topic in self._router.topics else self._topic

    def _score(self, trial: list[Saved], topic: str) -> int:
        rows = (row for saved in trial for _, row in self._router.read(_slice(saved, topic), 0, {})[0])
        return sum(
            2 * (not isnan(row.prediction)) + (not isnan(row.label)) + (row.features is not None)
            for row in rows
        )

    def _block(self, entries: list[tuple[Saved, int, Row]], texts: Texts, keep_id_text: bool) -> Block:
        rows = [row for _, _, row in entries]
        names = sorted({name for row in rows for name in row.features or ()})
        self.understanding.features |= dict.fromkeys(names, True)
        width, extras = len(self._models.segment_keys), [row.extras for row in rows]
        return Block(
            time=np.array([_time(saved, row) for saved, _, row in entries], np.int64),
            order=np.array([saved.line for saved, _, _ in entries], np.int64),
            model=np.array([model for _, model, _ in entries], np.int32),
            id=np.array([NO_ID if row.id is None else id_code(row.id) for row in rows], np.int64),
            prediction=np.array([row.prediction for row in rows]),
            score=np.array([row.score for row in rows]),
            label=np.array([row.label for row in rows]),
            has_features=np.array([row.features is not None for row in rows]),
            segments=np.array([[*row.segments, *[nan] * (width - len(row.segments))] for row in rows]),
            id_text=np.array([row.id for row in rows], object) if keep_id_text else None,
            names=names,
            features=np.array([[(row.features or {}).get(name, nan) for name in names] for row in rows]),
            texts=texts,
            alias=np.array([NO_ID if row.alias is None else id_code(row.alias) for row in rows], np.int64),
            extras=column_of(extras, len(rows)) if any(extras) else None,
        )


def _time(saved: Saved, row: Row) -> int:
    if row.time is not None:
        return row.time
    return saved.timestamp * 1000 if 0 <= saved.timestamp <= LATEST // 1000 else NO_TIME


def _slice(saved: Saved, topic: str) -> Slice:
    return Slice(
        Source(topic, 0), [saved.line], [saved.timestamp], [saved.value], [saved.key], [saved.headers]
    )


def _unwrapped(text: bytes, line: int) -> Saved:
    """`kcat -J` saves a message's topic, key, headers and timestamp beside its value."""
    try:
        record = parse_line(text) if b'"payload"' in text and b'"offset"' in text else None
    except ValueError:
        record = None
    if type(record) is not dict or not record.keys() >= _KCAT_FIELDS:
        return Saved(line, text)
    headers, key, timestamp = record.get("headers"), record.get("key"), record.get("ts")
    if type(headers) is list:
        headers = dict(zip(map(str, headers[::2]), headers[1::2], strict=False))
    return Saved(
        line,
        as_bytes(record["payload"]),
        str(record["topic"]),
        None if key is None else as_bytes(key),
        tuple((name, as_bytes(value)) for name, value in headers.items()) if type(headers) is dict else (),
        timestamp if type(timestamp) is int else -1,
    )


def as_bytes(value: Any) -> bytes:
    """A text as itself, and anything else as JSON."""
    return value.encode("utf-8", "replace") if isinstance(value, str) else msgspec.json.encode(value)


def _needs_router(config: Config) -> bool:
    """Whether the config says more about messages than which field is what."""
    feeds = list(feeds_of(config))
    ways = {(feed.kind, repr(replace(feed.source, topic=None))) for feed in feeds}
    return len(ways) > len({kind for kind, _ in ways}) or not all(
        _names_fields(feed.source) for feed in feeds
    )


def _names_fields(source: SourceConfig) -> bool:
    settings = [getattr(source, field) for field in FIELDS]
    texts = [setting for setting in settings if isinstance(setting, str)]
    if source.features and not isinstance(source.features, str):
        texts += feature_paths(source.features).values()
    is_simple = all(not path.root and EACH not in path.steps for path in map(Path, texts))
    return source.format == "json" and source.row is None and is_simple
