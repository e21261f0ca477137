"""One way of reading a topic: a format, its paths and the kinds of record to expect."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from typing import Any, TypeVar

from driftwire.config.paths import Path
from driftwire.config.ranges import LONGEST_NAME
from driftwire.config.scalars import id_text, kind_of
from driftwire.config.schema import SourceConfig
from driftwire.config.sources import Kind
from driftwire.extras import MOST_DIMENSIONS, Extras, pack
from driftwire.formats.embedded import opened as opened_text
from driftwire.formats.fields import ABSENT, CONTAINERS, Fields, leaves
from driftwire.formats.messages import Refusal
from driftwire.formats.rules import Texts, ValueRules
from driftwire.formats.times import read_time
from driftwire.formats.vectors import Vector
from driftwire.formats.wire.catalog import FIELDS, wire_format
from driftwire.log import BLANK_LABEL, BLANK_PREDICTION

FIELD_OF: dict[Kind, str] = {"predictions": "prediction", "labels": "label", "features": "features"}
_Result = TypeVar("_Result")


@dataclass(slots=True)
class Row:
    id: str | None = None
    time: int | None = None
    prediction: float = math.nan
    label: float = math.nan
    features: dict[str, float] | None = None
    segments: tuple[float, ...] = ()
    refused: bool = False
    blank: int = 0
    """`BLANK_PREDICTION`, `BLANK_LABEL` or 0."""
    score: float = math.nan
    alias: str | None = None
    """A second id by which a label may name this prediction."""
    extras: bytes | None = None
    """See `driftwire.extras`. If they hold the only features, `features` is empty and not None."""


class Reading:
    def __init__(self, source: SourceConfig, kinds: Iterable[Kind], inline: Iterable[Kind]) -> None:
        """A record must be one of `kinds`. If it is a prediction, it may also carry the `inline` kinds."""
        wire = self.wire = wire_format(source.format)
        self.kinds = tuple(kinds)
        self.inline = tuple(inline) if "predictions" in self.kinds else ()
        unwanted = {field for kind, field in FIELD_OF.items() if kind not in (*self.kinds, *self.inline)}
        if "predictions" not in self.kinds:
            unwanted.add("score")
        self.paths: dict[str, tuple[Path, ...]] = {}
        for field in FIELDS:
            setting = getattr(source, field)
            texts = wire.paths[field] if setting is None else (setting,) if isinstance(setting, str) else ()
            self.paths[field] = tuple(Path(text) for text in texts if text)
        # With `features: $`, the fields that mean something else are no features.
        # A field that is only called `score` stays one, since it may be anything, such as a credit score.
        self.names_score = bool(source.score)
        roles = (paths for field, paths in self.paths.items() if field != "score" or self.names_score)
        used = (path for paths in roles for path in paths if not path.root)
        self._taken = set(map(_leaf_name, used)) if Path("$") in self.paths["features"] else set()
        if self.names_score and source.prediction is None:
            self.paths["prediction"] += self.paths["score"]
        self.paths |= dict.fromkeys(unwanted, ())
        self.picked = {} if "features" in unwanted else _picked_features(source.features)
        if source.score is None:
            others = [path for field, paths in self.paths.items() if field != "score" for path in paths]
            is_batch = any(path.is_batch for path in self.paths["prediction"])
            claimed = [*others, *self.picked.values()]
            self.paths["score"] = () if is_batch else unclaimed(self.paths["score"], claimed)
        self.paths["alias"] = tuple(map(Path, wire.paths["alias"])) if source.id is None else ()
        self.every_path = (*(path for paths in self.paths.values() for path in paths), *self.picked.values())
        self.batch_paths = [path for path in self.every_path if path.is_batch]
        self.is_json = source.format == "json"

    def model_name(self, fields: Fields) -> str | None:
        return _read("model", id_text, fields.first(self.paths["model"])[0])

    def row(self, fields: Fields, rules: ValueRules, texts: Texts) -> Row | None:
        """None if the record is to be passed over. Raises the "absent" refusal if it is of another kind."""
        found = self.find_kinds(fields)
        if found is None:
            return None
        row = Row(self._id(fields), self._time(fields, rules))
        if "predictions" in found:
            score = opened_text(fields.first(self.paths["score"])[0])
            row.prediction, row.score = _read(
                "prediction",
                rules.scored_prediction,
                found["predictions"],
                None if score is ABSENT else score,
                self.names_score,
                texts,
            )
            row.blank = BLANK_PREDICTION * math.isnan(row.prediction)
            if self.paths["alias"]:
                with suppress(Refusal):
                    row.alias = alias if (alias := self._id(fields, "alias")) != row.id else None
        if "labels" in found:
            row.label = _read("label", rules.label, found["labels"], texts)
        if "labels" in found and "predictions" not in found:
            if row.id is None:
                raise Refusal("value", f"The label has no id at {self._where('id')}, so it can join nothing.")
            row.blank = BLANK_LABEL * math.isnan(row.label)
            if type(number := fields.first(self.paths["id"])[0]) is Decimal and number.as_tuple().exponent:
                # Version 1 of the log rounded such an id to a float.
                row.alias = rounded if (rounded := id_text(float(number))) != row.id else None
        values = self.feature_values(fields, found["features"], rules) if "features" in found else {}
        vectors: dict[str, bytes | int] = {}
        if values:
            singles = values
            if Vector in map(type, values.values()):
                singles = {name: value for name, value in values.items() if not isinstance(value, Vector)}
                packed = ((name, value.packed) for name, value in values.items() if isinstance(value, Vector))
                vectors = {name: vector for name, vector in packed if name not in rules.ignored}
            row.features = _read("feature", rules.features, singles, texts) or ({} if vectors else None)
        prediction, label = found.get("predictions"), found.get("labels")
        if vectors or type(prediction) in CONTAINERS or type(label) in CONTAINERS:
            items = _read("prediction", rules.prediction_items, prediction), rules.label_items(label)
            row.extras = pack(Extras(*items, vectors, row.id))
        if rules.segments:
            row.segments = tuple(
                _read(f"segment {key!r}", rules.segment, segment_value(key, values, fields), texts)
                for key in rules.segments
            )
        return row

    def find_kinds(self, fields: Fields) -> dict[Kind, Any] | None:
        opened = fields.opened
        # A request that is logged on the topic of its response is as good as features inside a prediction.
        expected = self.kinds if "predictions" in opened.kinds else (*self.kinds, *self.inline)
        possible = [kind for kind in expected if kind in opened.kinds]
        found: dict[Kind, Any] = {}
        for kind in (*possible, *self.inline):
            if kind in found or (kind not in possible and "predictions" not in found):
                continue
            value = self._value(fields, kind)
            if value is not ABSENT and (
                value is not None or (kind in possible and not opened.null_is_pending)
            ):
                found[kind] = value
        if found:
            return found
        if not possible or any(self._value(fields, kind) is None for kind in possible):
            return None
        wanted = " and no ".join(f"{FIELD_OF[kind]} at {self._where(FIELD_OF[kind])}" for kind in possible)
        raise Refusal("absent", f"The record has no {wanted}. {_contents(opened.body)}")

    def _value(self, fields: Fields, kind: Kind) -> Any:
        if kind != "features" or not self.picked:
            return opened_text(fields.first(self.paths[FIELD_OF[kind]])[0])
        values = {name: fields.get(path) for name, path in self.picked.items()}
        return {name: value for name, value in values.items() if value is not ABSENT} or ABSENT

    def _where(self, field: str) -> str:
        paths = self.picked.values() if field == "features" and self.picked else self.paths[field]
        return " or ".join(f"`{path.text}`" for path in islice(paths, 3)) or "any path"

    def _id(self, fields: Fields, field: str = "id") -> str | None:
        value, path = fields.first(self.paths[field])
        text = _read("id", id_text, value)
        if text is None or path is None:
            return None
        number = _read("row", id_text, fields.first(self.paths["row"])[0]) if self.paths["row"] else None
        if number is None and fields.row and not fields.is_own(path):
            number = str(fields.row)
        return text if number in (None, "0") else f"{text}#{number}"

    def _time(self, fields: Fields, rules: ValueRules) -> int | None:
        value = fields.first(self.paths["time"])[0]
        is_blank = value in (ABSENT, None, "") or (isinstance(value, float) and math.isnan(value))
        return None if is_blank else _read("time", read_time, value, rules.zone)

    def feature_values(self, fields: Fields, value: Any, rules: ValueRules) -> dict[str, object]:
        """Ignored features are among them, since a segment may be one. So is each `Vector`."""
        limits = fields.message.limits
        if value is None:
            return {}
        if not isinstance(value, dict | list):
            if not any(path.is_batch for path in self.paths["features"]):
                raise Refusal("value", f"The features are {kind_of(value)}, not an object or a list.")
            value = [value]
        taken = self._taken
        if type(value) is dict and CONTAINERS.isdisjoint(map(type, value.values())):
            values = {name: item for name, item in value.items() if name not in taken} if taken else value
        else:
            found = leaves(value, "", rules.feature_names, rules.ignored | taken, rules.vectors)
            most = limits.features + MOST_DIMENSIONS * len(rules.vectors.patterns)
            values = dict(islice((leaf for leaf in found if leaf[0] not in taken), most + 1))
        if rules.vectors.patterns:
            values = _read("feature", rules.vectors.gather, values)
        if len(values) > limits.features:
            raise Refusal(
                "features",
                f"The record has more than {limits.features} features (limits.features). "
                "Raise the limit, or put objects and lists that need no watching in `ignore`.",
            )
        if max(map(len, values), default=0) > LONGEST_NAME or not _is_unicode("".join(values)):
            raise Refusal(
                "features", f"A feature's name is over {LONGEST_NAME} characters, or is not Unicode."
            )
        return values


def unclaimed(paths: Iterable[Path], claimed: Iterable[Path]) -> tuple[Path, ...]:
    """The paths that none of the `claimed` ones leads to or through."""
    starts = {(path.root, path.steps[:depth]) for path in claimed for depth in range(len(path.steps) + 1)}
    return tuple(path for path in paths if (path.root, path.steps) not in starts)


def _is_unicode(text: str) -> bool:
    return text.isascii() or text.encode("utf-8", "replace").decode() == text


def segment_value(key: str, features: Mapping[str, object], fields: Fields) -> object:
    return features[key] if key in features else fields.get(segment_path(key))


@lru_cache(maxsize=4096)
def segment_path(key: str) -> Path:
    try:
        return Path(key)
    except ValueError:
        # It can still be a feature's name; no field is called this.
        return Path('["\0"]')


def _leaf_name(path: Path) -> str:
    parts = (f".{step}" if isinstance(step, str) else f"[{step}]" for step in path.steps)
    return "".join(parts).removeprefix(".")


def _picked_features(setting: str | tuple[str, ...] | Mapping[str, str] | None) -> dict[str, Path]:
    if isinstance(setting, Mapping):
        return {name: Path(text) for name, text in setting.items()}
    if isinstance(setting, tuple):
        return {text.rpartition("[*].")[2]: Path(text) for text in setting}
    return {}


def _read(what: str, reader: Callable[..., _Result], value: object, *more: object) -> _Result:
    try:
        return reader(None if value is ABSENT else value, *more)
    except ValueError as error:
        raise Refusal("value", f"The {what} {error}.") from None


def _contents(body: object) -> str:
    if isinstance(body, list) and body:
        body = body[0]
    if not isinstance(body, dict) or not body:
        return f"It is {kind_of(body) if body != {} else 'empty'}."
    return f"Its fields are {', '.join(str(name)[:30] for name in islice(body, 12))}."
