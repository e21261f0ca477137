"""From rows to the messages that a worker with the same config reads back as those rows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np

from driftwire.config.paths import EACH, Path
from driftwire.config.schema import Config, SourceConfig
from driftwire.config.sources import Kind, feeds_of
from driftwire.errors import ConfigError
from driftwire.formats.files import History
from driftwire.formats.files.block import Block
from driftwire.formats.files.columns import feature_paths
from driftwire.formats.rules import Texts
from driftwire.values import Floats, is_text

_encode = msgspec.json.Encoder().encode
_FIELDS = ("model", "id", "time", "prediction", "label")


class Message(NamedTuple):
    topic: str
    key: bytes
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
        self._topic, self._model = topic, model
        written = {name: name if (path := getattr(source, name)) is None else path for name in _FIELDS}
        self._paths = {name: Path(path) for name, path in written.items() if path}
        features = "features" if source.features is None else source.features
        self._feature_paths: dict[str, Path] = {}
        if not isinstance(features, str):
            self._feature_paths = {name: Path(path) for name, path in feature_paths(features).items()}
        elif features:
            self._paths["features"] = Path(features)
        self._is_plain = source == SourceConfig(topic=source.topic)

    def carries(self, field: str) -> bool:
        return field in self._paths or (field == "features" and bool(self._feature_paths))

    def message(self, fields: dict[str, Any], segments: dict[str, Any]) -> Message:
        # One key puts a model's rows on one partition, so that rows of equal time keep the file's order.
        key = self._model.encode()
        if self._is_plain and not segments:
            return Message(self._topic, key, _encode(fields))
        placed = [(self._paths[name], value) for name, value in fields.items() if name in self._paths]
        placed += [(path, fields.get("features", {}).get(name)) for name, path in self._feature_paths.items()]
        placed += [(Path(name), value) for name, value in segments.items()]
        roots: dict[str, Any] = {"": {}}
        for path, value in placed:
            if value is not None:
                roots[path.root] = _with(roots.get(path.root), path.steps, value)
        headers: dict[str, Any] = {name: _bytes(value) for name, value in roots.get("headers", {}).items()}
        return Message(self._topic, _bytes(roots.get("key", key)), _encode(roots[""]), headers or None)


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


def _bytes(value: Any) -> bytes:
    return value if isinstance(value, bytes) else value.encode() if isinstance(value, str) else _encode(value)


class Composer:
    def __init__(self, history: History, id_prefix: str) -> None:
        """`id_prefix` starts the ids made for rows that have none."""
        self._history, self._id_prefix = history, id_prefix
        self._forms: dict[tuple[str, Kind], _Form] = {}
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
            _values(block.label, block.texts),
            block.has_features.tolist(),
            _values(block.features, block.texts),
            _values(block.segments, block.texts),
            strict=True,
        )
        for model, id_text, order, time, prediction, label, has_features, features, segments in rows:
            fields = {"model": names[model], "id": id_text or f"{self._id_prefix}-{order}"}
            if self._gives_times:
                fields["time"] = time
            extras = {} if label is None else {"label": label}
            if has_features:
                extras["features"] = dict(zip(block.names, features, strict=True))
            own = {
                k: v for k, v in zip(keys, segments, strict=True) if v is not None and k not in block.names
            }
            yield from self._messages(fields, prediction, extras, own)

    def _messages(
        self, fields: dict[str, Any], prediction: Any, extras: dict[str, Any], segments: dict[str, Any]
    ) -> Iterator[Message]:
        """A prediction takes its label and features along, unless its source has no place for them."""
        model = fields["model"]
        if prediction is not None:
            form = self._form(model, "predictions")
            inline = {name: extras.pop(name) for name in list(extras) if form.carries(name)}
            yield form.message({**fields, "prediction": prediction, **inline}, segments)
        if "features" in extras:
            yield self._form(model, "features").message({**fields, "features": extras["features"]}, segments)
        if "label" in extras:
            yield self._form(model, "labels").message({**fields, "label": extras["label"]}, {})

    def _form(self, model: str, kind: Kind) -> _Form:
        if (model, kind) not in self._forms:
            config = self._history.models.config
            owner = model if model in config.models else None
            feed = next((feed for feed in feeds_of(config) if (feed.model, feed.kind) == (owner, kind)), None)
            if feed is None:
                raise ConfigError(f"The file has {kind} of {model}, but the config turns their topic off.")
            self._forms[model, kind] = _Form(model, kind, feed.topic, feed.source)
        return self._forms[model, kind]


def source_topics(config: Config) -> list[str]:
    return list(dict.fromkeys(feed.topic for feed in feeds_of(config)))


def _values(codes: Floats, texts: Texts) -> list[Any]:
    """Whole numbers as integers, texts as texts, and None for what is missing."""
    values = codes.astype(object)
    whole, worded = (np.abs(codes) < 2**53) & (codes == np.rint(codes)), is_text(codes)
    values[whole] = codes[whole].astype(np.int64)
    values[worded] = np.array([texts[code] for code in codes[worded].tolist()], object)
    values[np.isnan(codes)] = None
    listed: list[Any] = values.tolist()
    return listed
