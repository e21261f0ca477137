"""A topic's format and the paths of its fields, guessed from its messages."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, Any

from driftwire.config.paths import Path
from driftwire.config.scalars import id_text
from driftwire.config.schema import Format, Limits
from driftwire.config.sources import Kind
from driftwire.errors import DriftwireError
from driftwire.formats.fields import Fields
from driftwire.formats.messages import Refusal
from driftwire.formats.reading import FIELD_OF
from driftwire.formats.times import read_time
from driftwire.formats.wire.catalog import wire_format
from driftwire.formats.wire.connect import is_envelope
from driftwire.formats.wire.framing import find_framing
from driftwire.formats.wire.json import parse_value
from driftwire.formats.wire.message import Message, Unreadable
from driftwire.formats.wire.tensors import is_v2
from driftwire.onboarding.names import likeliest, path_to
from driftwire.onboarding.sample import TopicSample

if TYPE_CHECKING:
    from driftwire.formats.wire.registry import Registry

_OF_SCHEMA: dict[str, Format] = {"AVRO": "avro", "PROTOBUF": "protobuf", "JSON": "json_schema"}
_SELF_DESCRIBING = ("kserve", "seldon")
_KSERVE_TYPES = "org.kubeflow.serving.inference."
_MOST_FIELDS = 2000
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
        for message in messages:
            with suppress(Refusal):
                for path, value in islice(_paths_in(message, self.format), _MOST_FIELDS):
                    self.values[path].append(value)

    def id_values(self) -> dict[str, set[str]]:
        """Of the paths that could hold an id: most of their values differ."""
        ids = {}
        for path, values in self.values.items():
            texts = {id_text(value) for value in values if type(value) in (str, int)}
            if len(texts) > len(values) / 3 and not likeliest("time", [path]):
                ids[path] = {text for text in texts if text}
        return ids

    def settings(self, kind: Kind, id_path: str | None, given: Mapping[str, object]) -> dict[str, object]:
        """The source's settings, less the format's defaults. `given` paths replace the guesses."""
        settings: dict[str, object] = {"topic": self.topic}
        if self.format != "json":
            settings["format"] = self.format
        if self.format in _SELF_DESCRIBING and kind != "labels":
            return settings | dict(given)
        paths, needed = self._paths(kind, id_path), FIELD_OF[kind]
        if not paths[needed] and needed not in given:
            fields = ", ".join(islice(self.values, 30))
            raise DriftwireError(
                f"No field of {self.topic} looks like the {needed}. Name it with --{needed}. It has {fields}."
            )
        usual = wire_format(self.format).paths
        guessed = {field: path for field, path in paths.items() if path and path not in usual[field][:1]}
        return (
            settings
            | {field: path for field, path in guessed.items() if path not in given.values()}
            | dict(given)
        )

    def _paths(self, kind: Kind, id_path: str | None) -> dict[str, str | None]:
        inside = {path: values for path, values in self.values.items() if not path.startswith("$")}
        single = [path for path, values in inside.items() if not isinstance(values[0], dict | list)]
        paths = {
            "model": likeliest("model", single),
            "id": id_path or likeliest("id", single) or ("$key" if "$key" in self.id_values() else None),
            "time": likeliest("time", [path for path in single if _is_time(inside[path][0])]),
        }
        if kind == "predictions":
            paths["prediction"] = likeliest("prediction", [p for p in inside if _is_prediction(inside[p][0])])
        if kind != "features":
            paths["label"] = likeliest("label", [path for path in single if path not in paths.values()])
        if kind != "labels":
            holders = [path for path, values in inside.items() if isinstance(values[0], dict | list)]
            paths["features"] = likeliest("features", holders)
            spare = [path for path in single if path not in paths.values()]
            if not paths["features"] and spare and not any("[*]" in path for path in inside):
                paths["features"] = "$"
        return paths


def shared_id(first: TopicGuess, second: TopicGuess) -> tuple[str, str] | None:
    """The two paths that have the most values in common, which is better evidence than their names."""
    left, right = first.id_values(), second.id_values()
    common = {(a, b): len(left[a] & right[b]) for a in left for b in right}
    # Of equals, a path into the value is the faster to read.
    best = max(common, key=lambda pair: (common[pair], -"".join(pair).count("$")), default=None)
    return best if best and common[best] > min(len(left[best[0]]), len(right[best[1]])) / 20 else None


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


def _is_prediction(value: object) -> bool:
    """An object counts only if it holds nothing but numbers that add up to one."""
    if not isinstance(value, dict):
        return True
    return (
        len(value) > 1
        and all(type(n) in (int, float) for n in value.values())
        and abs(sum(value.values()) - 1) < 0.02
    )


def _is_time(value: object) -> bool:
    try:
        read_time(value)
    except ValueError:
        return False
    return True
