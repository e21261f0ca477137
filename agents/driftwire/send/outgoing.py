"""From rows to the messages that a worker with the same config reads back as those rows."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import msgspec
import numpy as np

from driftwire.config.paths import EACH, Path
from driftwire.config.schema import Config, SourceConfig
from driftwire.config.sources import MODEL_FIELD, Feed, Kind, feeds_of, is_pattern
from driftwire.errors import ConfigError
from driftwire.extras import Items, length_of, unpack, unpack_vectors
from driftwire.formats.files import History
from driftwire.formats.files.block import Block
from driftwire.formats.files.captured import as_bytes
from driftwire.formats.files.columns import feature_paths
from driftwire.formats.files.remarks import FileError
from driftwire.formats.reading import segment_path, unclaimed
from driftwire.formats.rules import Texts
from driftwire.values import SECOND, Floats, is_text

_encode = msgspec.json.Encoder().encode
_STEP_ROWS = 5000
_FIELDS = ("model", "id", "time", "prediction", "score", "label")


class Message(NamedTuple):
    topic: str
    stream: str
    """Messages of one stream go to one partition, so that those of equal time keep the file's order."""
    key: bytes | None
    value: bytes
    headers: dict[str, str | bytes | None] | None = None


class _Form:
    """Where one model's source keeps each field."""

    def __init__(self, model: str, kind: Kind, topic: str, source: SourceConfig) -> None:
        if source.format != "json":
            raise ConfigError(
                f"The {kind} of {model} are read as {source.format}, and from a table `send` writes plain "
                "JSON. Send it under a config without `format`, or use `driftwire replay`."
            )
        self.topic, self.source = topic, source
        self._model, self._key = model, model.encode()
        written = {name: name if (path := getattr(source, name)) is None else path for name in _FIELDS}
        self._paths = {name: Path(path) for name, path in written.items() if path}
        features = "features" if source.features is None else source.features
        self._feature_paths: dict[str, Path] = {}
        if not isinstance(features, str):
            self._feature_paths = {name: Path(path) for name, path in feature_paths(features).items()}
        elif features:
            self._paths["features"] = Path(features)
        if source.score is None:
            others = [path for name, path in self._paths.items() if name != "score"]
            if not unclaimed([self._paths["score"]], [*others, *self._feature_paths.values()]):
                del self._paths["score"]
        self._is_plain = source == SourceConfig(topic=source.topic)

    def carries(self, field: str) -> bool:
        return field in self._paths or (field == "features" and bool(self._feature_paths))

    def message(self, fields: dict[str, Any], segments: dict[str, Any]) -> Message:
        if self._is_plain and not segments:
            return Message(self.topic, self._model, self._key, _encode(fields))
        placed = [(self._paths[name], value) for name, value in fields.items() if name in self._paths]
        placed += [(path, fields.get("features", {}).get(name)) for name, path in self._feature_paths.items()]
        placed += [(segment_path(name), value) for name, value in segments.items()]
        roots: dict[str, Any] = {"": {}}
        for path, value in placed:
            if value is not None and (path.steps or path.root != "headers"):
                roots[path.root] = _with(roots.get(path.root), path.steps, value)
        headers: dict[str, Any] = {name: as_bytes(value) for name, value in roots.get("headers", {}).items()}
        return Message(
            self.topic,
            self._model,
            as_bytes(roots["key"]) if "key" in roots else self._key,
            _encode(roots[""]),
            headers or None,
        )


def _with(holder: Any, steps: tuple[Any, ...], value: Any) -> Any:
    if not steps:
        return holder | value if type(holder) is dict and type(value) is dict else value
    step = 0 if steps[0] is EACH else steps[0]
    if isinstance(step, int):
        holder = holder if type(holder) is list else []
        holder += [None] * (max(step + 1, -step) - len(holder))
        holder[step] = _with(holder[step], steps[1:], value)
        return holder
    holder = holder if type(holder) is dict else {}
    return {**holder, step: _with(holder.get(step), steps[1:], value)}


def outgoing(history: History, id_prefix: str, now: int) -> Iterator[tuple[list[Message], float]]:
    """Messages a few thousand at a time, with the share of the work that is then done.

    `id_prefix` starts the ids made for rows that have none. Untimed rows are a second apart, up to `now`.
    """
    captures = [part.capture for part in history.parts if part.capture]
    if captures and len(captures) < len(history.parts):
        raise FileError("Some of these files are tables and some are saved messages. Send them one by one.")
    for capture, file in zip(captures, history.files, strict=False):
        saved = capture.messages()
        while group := list(islice(saved, _STEP_ROWS)):
            messages = [Message(str(m.topic), "", m.key, m.value, dict(m.headers) or None) for m in group]
            yield messages, file.bytes_read / file.size
    if not captures:
        composer, done = _Composer(history, id_prefix), 0
        for block in history.blocks(ruled=False, row_clock=now - history.rows * SECOND):
            for start in range(0, len(block), _STEP_ROWS):
                rows = block[start : start + _STEP_ROWS]
                done += len(rows)
                yield list(composer.messages(rows)), done / history.rows


class _Composer:
    def __init__(self, history: History, id_prefix: str) -> None:
        self._history, self._id_prefix = history, id_prefix
        self._forms: dict[tuple[str, Kind], _Form] = {}
        self._feeds = {(feed.model, feed.kind): feed for feed in feeds_of(history.models.config)}
        # Labels that are sent by themselves have just arrived, which Kafka's timestamp says.
        self._gives_times = any(part.has_times or part.predictions or part.features for part in history.parts)

    def messages(self, block: Block) -> Iterator[Message]:
        assert block.id_text is not None
        names, keys = self._history.models.names, self._history.models.segment_keys
        rows = zip(
            block.model.tolist(),
            block.id_text.tolist(),
            block.order.tolist(),
            np.datetime_as_string(block.time.astype("datetime64[us]"), timezone="UTC").tolist(),
            _values(block.prediction, block.texts),
            _values(block.score, block.texts),
            _values(block.label, block.texts),
            block.has_features.tolist(),
            _values(block.features, block.texts),
            _values(block.segments, block.texts),
            [None] * len(block) if block.extras is None else block.extras.tolist(),
            strict=True,
        )
        for (
            model,
            id_text,
            order,
            time,
            prediction,
            score,
            label,
            has_features,
            features,
            segments,
            packed,
        ) in rows:
            vectors = {}
            if packed:
                opened = unpack(packed)
                prediction, label = _whole(opened.prediction, prediction), _whole(opened.label, label)
                vectors = {name: _numbers(vector) for name, vector in opened.vectors.items()}
            fields = {"model": names[model], "id": id_text or f"{self._id_prefix}-{order}"}
            if self._gives_times:
                fields["time"] = time
            extras = {} if label is None else {"label": label}
            if has_features:
                extras["features"] = dict(zip(block.names, features, strict=True)) | vectors
            own = {
                k: v for k, v in zip(keys, segments, strict=True) if v is not None and k not in block.names
            }
            output = {"prediction": prediction} | ({} if score is None else {"score": score})
            yield from self._messages(fields, output, extras, own)

    def _messages(
        self, fields: dict[str, Any], output: dict[str, Any], extras: dict[str, Any], segments: dict[str, Any]
    ) -> Iterator[Message]:
        """A prediction takes its label and features along, unless its source has no place for them."""
        model = fields["model"]
        if output["prediction"] is not None:
            form = self._form(model, "predictions")
            inline = {name: extras.pop(name) for name in list(extras) if self._rides_along(model, name)}
            yield form.message({**fields, **output, **inline}, segments)
        if "features" in extras:
            yield self._form(model, "features").message({**fields, "features": extras["features"]}, segments)
        if "label" in extras:
            yield self._form(model, "labels").message({**fields, "label": extras["label"]}, {})

    def _rides_along(self, model: str, field: str) -> bool:
        form = self._form(model, "predictions")
        # A worker looks inside a prediction only for kinds that have no reading of their own on its topic.
        own = self._feed(model, "labels" if field == "label" else "features")
        return form.carries(field) and (own is None or own.topic != form.topic or own.source == form.source)

    def _feed(self, model: str, kind: Kind) -> Feed | None:
        return self._feeds.get((model if model in self._history.models.config.models else None, kind))

    def _form(self, model: str, kind: Kind) -> _Form:
        if (model, kind) not in self._forms:
            feed = self._feed(model, kind)
            if feed is None:
                raise ConfigError(f"The file has {kind} of {model}, but the config turns their topic off.")
            if is_pattern(topic := feed.topic.replace(MODEL_FIELD, model)):
                raise ConfigError(
                    f"Cannot send {kind} to the pattern {topic}. Use a config that names a topic."
                )
            self._forms[model, kind] = _Form(model, kind, topic, feed.source)
        return self._forms[model, kind]


def source_topics(config: Config) -> list[str]:
    return list(dict.fromkeys(feed.topic for feed in feeds_of(config) if not is_pattern(feed.topic)))


def _whole(items: Items | None, single: Any) -> Any:
    """The list or the object behind a single value. Only its watched items are known."""
    if items is None:
        return single
    if items.keys is not None:
        return dict(zip(items.keys, items.values, strict=True))
    values = list(items.values)
    numbers = [value for value in values if isinstance(value, float)]
    if isinstance(single, int) and len(values) == len(numbers) <= single < items.count:
        # The likeliest class is past them, and must stay the likeliest.
        values += [min(numbers)] * (single - len(values)) + [max(numbers) + 1e-6]
    return values


def _numbers(vector: bytes | int) -> list[float]:
    """Four digits are enough to give the same bfloat16 back."""
    if isinstance(vector, int):
        return [0.0] * vector
    return [float(f"{value:.4g}") for value in unpack_vectors([vector], length_of(vector))[0].tolist()]


def _values(codes: Floats, texts: Texts) -> list[Any]:
    """Whole numbers as integers, texts as texts, and None for what is missing."""
    values = codes.astype(object)
    whole, worded = (np.abs(codes) < 2**53) & (codes == np.rint(codes)), is_text(codes)
    values[whole] = codes[whole].astype(np.int64)
    values[worded] = np.array([texts[code] for code in codes[worded].tolist()], object)
    values[np.isnan(codes)] = None
    listed: list[Any] = values.tolist()
    return listed
