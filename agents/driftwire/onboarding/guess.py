"""A topic's format, guessed from its messages, and the values at each of their paths."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice, pairwise, product
from typing import TYPE_CHECKING, Any
from uuid import UUID

from driftwire.config.paths import Path
from driftwire.config.scalars import id_text
from driftwire.config.schema import Format, Limits
from driftwire.errors import DriftwireError
from driftwire.formats.fields import Fields
from driftwire.formats.messages import Refusal
from driftwire.formats.wire.catalog import wire_format
from driftwire.formats.wire.connect import is_envelope
from driftwire.formats.wire.framing import find_framing
from driftwire.formats.wire.json import parse_value
from driftwire.formats.wire.message import Message, Unreadable
from driftwire.formats.wire.tensors import is_v2
from driftwire.onboarding.evidence import Content, content_of
from driftwire.onboarding.names import likeliest, likeliest_by_word, path_to, word_rank
from driftwire.onboarding.sample import TopicSample

if TYPE_CHECKING:
    from driftwire.formats.wire.registry import Registry

_OF_SCHEMA: dict[str, Format] = {"AVRO": "avro", "PROTOBUF": "protobuf", "JSON": "json_schema"}
_KSERVE_TYPES = "org.kubeflow.serving.inference."
_MOST_FIELDS = 2000
_VALUES_JUDGED = 2000
_LONG_ID = 8
_ID_TYPES = (str, int, UUID)
_BATCH_NAMES = ("ids", "predictions", "labels", "scores", "instances")


class TopicGuess:
    def __init__(self, topic: str, sample: TopicSample, limits: Limits, registry: "Registry | None") -> None:
        self.topic = topic
        messages = [
            Message(own, index, value, limits, registry)
            for own in sample.slices
            for index, value in enumerate(own.values)
            if value and len(value) <= limits.record_bytes
        ]
        formats: Counter[Format] = Counter(found for found in map(_format_of, messages) if found)
        if not formats:
            advice = _advice(messages[-1]) if messages else "See docs/formats.md."
            raise DriftwireError(f"The messages of {topic} are in no format that Driftwire knows. {advice}")
        self.format: Format = formats.most_common(1)[0][0]
        self.values: dict[str, list[Any]] = defaultdict(list)
        """Of every path in the messages."""
        self._rows: dict[str, list[tuple[int, int]]] = defaultdict(list)
        """For each of `values`: its message, and its place if that is a batch."""
        self._contents: dict[str, Content] = {}
        self._ids: dict[str, set[str]] | None = None
        for number, message in enumerate(messages):
            with suppress(Refusal):
                for path, value in islice(_paths_in(message, self.format), _MOST_FIELDS):
                    rows = self._rows[path]
                    rows.append((number, rows[-1][1] + 1 if rows and rows[-1][0] == number else 0))
                    self.values[path].append(value)

    def content(self, path: str) -> Content:
        if path not in self._contents:
            self._contents[path] = content_of(self.values[path][-_VALUES_JUDGED:])
        return self._contents[path]

    def classes(self, path: str) -> int:
        """How many different values a field has."""
        return len(set(map(str, self.values[path])))

    def varies(self, path: str) -> bool:
        return self.classes(path) > 1

    def rises(self, path: str) -> bool:
        """Whether a text runs on from message to message, as the time of writing does and a birthday not."""
        texts = [value for value in self.values[path][-_VALUES_JUDGED:] if isinstance(value, str)]
        return len(set(texts)) > 1 and sum(a <= b for a, b in pairwise(texts)) > 0.8 * len(texts)

    def by_id(self, path: str, id_path: str | None) -> dict[str, Any]:
        if id_path not in self.values:
            return {}
        ids = dict(zip(self._rows[id_path], map(_id_of, self.values[id_path]), strict=True))
        rows = zip(self._rows[path], self.values[path], strict=True)
        return {key: value for row, value in rows if (key := ids.get(row))}

    def id_values(self) -> dict[str, set[str]]:
        """Of the paths that could hold an id: most of their values differ."""
        if self._ids is None:
            self._ids = {}
            for path, values in self.values.items():
                is_time = likeliest_by_word("time", [path]) and self.content(path) == "time"
                if type(values[0]) in _ID_TYPES and not is_time:
                    texts = {text for text in map(_id_of, values) if text}
                    self._ids |= {path: texts} if len(texts) > len(values) / 3 else {}
        return self._ids


def _id_of(value: object) -> str | None:
    return id_text(value) if type(value) in _ID_TYPES else None


def shared_id(first: TopicGuess, second: TopicGuess) -> tuple[str, str] | None:
    """The two paths that have the most values in common, which is better evidence than their names."""
    ranked = []
    for (left, ours), (right, theirs) in product(first.id_values().items(), second.id_values().items()):
        common = ours & theirs
        are_named = all(word_rank("id", path) is not None for path in (left, right))
        # Short numbers, such as amounts, are also shared by chance.
        is_telling = are_named or min(map(len, common), default=0) >= _LONG_ID
        if len(common) > (0 if is_telling else min(len(ours), len(theirs)) / 20):
            # A customer's id is shared too, but it repeats. Of equals, a path into the value reads faster.
            uniqueness = round(20 * len(theirs) / len(second.values[right]))
            rank = uniqueness, is_telling, len(common), -(left + right).count("$")
            ranked.append((rank, (left, right)))
    return max(ranked)[1] if ranked else None


def _advice(message: Message) -> str:
    try:
        if not message.registry and find_framing(message, "value"):
            return "Pass --registry URL if it uses Schema Registry."
        parse_value(message)
    except Refusal as refusal:
        return f"{refusal} See docs/formats.md."
    return "See docs/formats.md."


def _format_of(message: Message) -> Format | None:
    if "x-request-id" in message.headers and message.topic.endswith((".inputs", ".outputs")):
        return "seldon"
    # Binary tensors are not JSON.
    if str(message.header("ce_type")).startswith(_KSERVE_TYPES):
        return "kserve"
    try:
        value = parse_value(message)
    except Refusal:
        return None
    fields: Mapping[str, Any] = value if isinstance(value, dict) else {}
    if "ce_specversion" in message.headers or "specversion" in fields:
        event_type = str(message.header("ce_type") or fields.get("type"))
        return "kserve" if event_type.startswith(_KSERVE_TYPES) else "cloudevents"
    payload = fields["payload"] if is_envelope(value) else fields
    if isinstance(payload, dict) and {"op", "after", "source"} <= payload.keys():
        return "debezium"
    if message.registry and (frame := message.registry.frame(message, "value")):
        return _OF_SCHEMA[frame.schema.kind]
    if any(isinstance(fields.get(name), list) and is_v2(fields[name]) for name in ("inputs", "outputs")):
        return "seldon"
    return "connect" if is_envelope(value) or "__deleted" in fields else "json"


def _paths_in(message: Message, wire: Format) -> Iterator[tuple[str, object]]:
    opened = wire_format(wire).open_message(message)
    if not opened.kinds:
        return
    if message.key:
        yield "$key", Fields(message, opened).get(Path("$key"))
    if wire in ("cloudevents", "kserve") and isinstance(opened.envelope, dict):
        yield from ((f"$envelope.{name}", opened.envelope.get(name)) for name in ("id", "subject"))
    else:
        yield from ((f"$headers.{name}", message.header(name)) for name in message.headers)
    for body in opened.body if isinstance(opened.body, list) else [opened.body]:
        yield from _walk(body, "")


def _walk(value: object, path: str) -> Iterator[tuple[str, object]]:
    if isinstance(value, list) and value and "[*]" not in path and _is_batch(path, value):
        for item in value:
            yield from _walk(item, f"{path}[*]")
        return
    if path and value is not None and not isinstance(value, Unreadable):
        yield path, value
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _walk(item, path_to(path, str(name)))


def _is_batch(path: str, items: list[object]) -> bool:
    if isinstance(items[0], dict):
        return any(likeliest(field, map(str, items[0])) for field in ("prediction", "label"))
    return path.lower().endswith(_BATCH_NAMES)
