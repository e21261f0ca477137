"""Which column is what: by flag, then by the config's paths, then by name."""

import difflib
import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from driftwire.config.schema import Config, ModelConfig
from driftwire.config.sources import feeds_of
from driftwire.formats.files.calendar import read_date
from driftwire.formats.files.lookup import Lookup, column_name
from driftwire.formats.files.options import FileOptions
from driftwire.formats.files.remarks import Remarks, quoted
from driftwire.formats.files.table import name_key
from driftwire.formats.rules import WRAPPERS
from driftwire.formats.vectors import BARE_LIST, VectorRules
from driftwire.values import is_within

ROLES = ("model", "id", "time", "prediction", "label")
PARTITION_TIME = "(partition keys)"
"""The column of the time that a file's path tells."""
_CAPTURE = {
    "id": ("eventMetadata.inferenceId", "eventMetadata.eventId"),
    "time": ("eventMetadata.inferenceTime",),
    "prediction": ("captureData.endpointOutput.data",),
    "label": ("groundTruthData.data",),
    "features": ("captureData.endpointInput.data",),
}
"""Where SageMaker's data capture and its ground truth keep each field."""
_OTHER_TIME_NAMES = ("timestamp", "datetime", "date time", "event time", "date", "ts", "created at")
_LOOKALIKES = {
    "prediction": ("y pred", "pred", "predicted", "predictions", "yhat", "y hat", "predicted label", "score"),
    "label": ("y true", "target", "actual", "truth", "ground truth", "labels", "true label", "y", "class"),
    "id": ("request id", "prediction id", "event id", "uuid"),
}
_MOST_NAMED = 30
_BEFORE_LATER_STEP = re.compile(r"(?<=.)(?=[.\[])")
_PLACE = re.compile(r"^\[(\d{1,9})\]")
_SAVED_INDEX = re.compile(r"Unnamed: \d+|__index_level_\d+__")
_CLOCK_OR_HOUR = (
    r"^\s*(\d{1,6}|\d\d?[:.h]\d\d([:.]\d\d)?([.,]\d+)?)\s*([aApP]\.?[mM]\.?|Z|[-+]\d\d:\d\d)?\s*$"
)


@dataclass
class Columns:
    """Names of a batch's columns."""

    roles: dict[str, str] = field(default_factory=dict)
    clock: str | None = None
    """The time of day, where the `time` column holds only the date."""
    parts: dict[str, tuple[str, dict[str, str]]] = field(default_factory=dict)
    """For a prediction, a score or a label that is not one value: its name, and its columns by their keys."""
    features: dict[str, str] = field(default_factory=dict)
    """By the feature's name."""
    vectors: dict[str, str] = field(default_factory=dict)
    """Likewise for features that are whole lists."""
    gathered: dict[str, list[str]] = field(default_factory=dict)
    """The columns of each vector that a pattern makes."""
    segments: dict[str, str] = field(default_factory=dict)

    def used(self) -> set[str]:
        named = (
            self.roles,
            *(inner for _, inner in self.parts.values()),
            self.features,
            self.vectors,
            self.segments,
        )
        return {name for names in named for name in names.values()}.union(*self.gathered.values())


def segment_keys(config: Config) -> list[str]:
    return list(
        dict.fromkeys(key for model in (config.defaults, *config.models.values()) for key in model.segments)
    )


class ColumnFinder:
    """One serves all the files of a run, so that they agree on how a feature's name is spelled."""

    def __init__(self, config: Config, options: FileOptions) -> None:
        self._options = options
        self._segments = segment_keys(config)
        self._sources = [feed.source for feed in feeds_of(config)]
        models = (*config.models.values(), config.defaults)
        self._list_names = next((model.feature_names for model in models if model.feature_names), ())
        configured = (name for m in models for name in (*m.categorical, *m.ignore, *m.segments))
        self._spellings = {name_key(name): name for name in configured}
        self._ignored = set.intersection(*(set(model.ignore) for model in config.models.values() or models))
        self._flags = {role: flag for role in (*ROLES[1:], "score") if (flag := getattr(options, role))}
        self._vectors = VectorRules(
            ModelConfig(
                vectors=tuple(dict.fromkeys(name for model in models for name in model.vectors)),
                vector_length=min(model.vector_length for model in config.models.values() or models),
                feature_names=self._list_names,
            )
        )
        self._has_text_outputs = any(model.outputs for model in models)
        self._whole: Collection[str] = ()
        self._is_capture = False
        self._codes = {name_key(name) for model in models for name in model.categorical}
        self._found: set[str] = set()
        self._names: dict[str, None] = {}

    def expected(self) -> set[str]:
        names = [name for role in (*ROLES, "score") for name in self._candidates(role)]
        return set(map(name_key, [*names, *self._asked_for(), *self._spellings]))

    def is_categorical(self, feature: str) -> bool:
        """For any model."""
        return name_key(feature) in self._codes

    def stays_text(self, column: str) -> bool:
        """Whether a column is one value even if that is JSON, as it is for a worker."""
        asked = (*(self._options.features or ()), *self._candidates("id"), *self._segments)
        key = name_key(column)
        return key in self._codes or key in map(name_key, asked) or key.startswith(("features.", "features["))

    def check_flags(self) -> str | None:
        """What is wrong, if a flag names a column that none of the files so far has."""
        for name, flag in self._asked_for().items():
            if name not in self._found:
                near = difflib.get_close_matches(name, self._names, 1)
                shown = ", ".join(map(quoted, list(self._names)[:30]))
                hint = f"did you mean {quoted(near[0])}?" if near else f"the columns are {shown}"
                return f"--{flag} names {quoted(name)}, but there is no such column; {hint}"
        return None

    def _asked_for(self) -> dict[str, str]:
        asked = dict.fromkeys(self._options.features or (), "features")
        for role, name in self._flags.items():
            is_pair = role == "time" and name not in self._found
            asked |= dict.fromkeys(name.split(",") if is_pair else [name], role)
        return asked

    def _candidates(self, role: str) -> Iterator[str]:
        if role in self._flags:
            yield self._flags[role]
        yield from (column_name(path) for source in self._sources if (path := getattr(source, role)))
        yield from _CAPTURE.get(role, ()) if self._is_capture else ()
        yield role

    def shortest_vector(self, column: str) -> float:
        """The length from which a column of lists stays whole: never, if a path leads to one of its items."""
        key = name_key(column)
        paths = [source.features for source in self._sources if source.features]
        picked = {
            n: column_name(p)
            for own in paths
            if not isinstance(own, str)
            for n, p in feature_paths(own).items()
        }
        roles = (name for role in (*ROLES, "score") for name in self._candidates(role))
        wanted = (*roles, *self._asked_for(), *picked.values(), *map(column_name, self._segments))
        if any(name_key(name).startswith(f"{key}[") for name in wanted):
            return math.inf
        names = [name for name, path in picked.items() if name_key(path) == key]
        for outer in (*(column_name(path) for path in paths if isinstance(path, str)), "features"):
            if outer and is_within(key, name_key(outer)):
                names.append(column[len(outer) :].removeprefix("."))
        return self._vectors.shortest(names[0] if names else column)

    def find(self, batch: Mapping[str, pa.Array], remarks: Remarks, whole: Collection[str] = ()) -> Columns:
        """`whole` are the columns that stand for lists which were not opened."""
        self._whole = whole
        self._is_capture = any(name.startswith(("captureData.", "groundTruthData.")) for name in batch)
        self._names |= dict.fromkeys(batch)
        lookup = Lookup(batch, self._found, remarks)
        columns = Columns()
        partition_time = lookup.take(PARTITION_TIME)
        as_features = set(map(name_key, self._options.features or ()))
        if "time" in self._flags or "time" not in as_features:
            self._find_time(columns, lookup, batch)
        if partition_time and self._options.time != "":
            columns.roles.setdefault("time", partition_time)
        for role in ("model", "id", "prediction", "label"):
            if role != "model" and getattr(self._options, role) == "":
                lookup.take(role)
            elif role in self._flags or role not in as_features:
                self._find_role(role, columns, lookup, batch)
        self._find_score(columns, lookup, as_features)
        columns.features = self._find_features(lookup)
        for role in ("prediction", "score", "label"):
            if columns.roles.get(role) in whole:
                columns.parts[role] = columns.roles.pop(role), {}
        features = columns.features
        columns.vectors = {name: features.pop(name) for name in list(features) if features[name] in whole}
        for vector, members in self._vectors.members(features).items():
            columns.gathered[vector] = [features.pop(member) for member in members]
        for key in self._segments:
            if (
                name := columns.features.get(key)
                or lookup.peek(column_name(key))
                or lookup.peek(f"features.{key}")
            ):
                columns.segments[key] = name
        used = columns.used()
        if unused := [name for name in lookup.free() if name not in used]:
            more = f" and {len(unused) - _MOST_NAMED:,} more" if len(unused) > _MOST_NAMED else ""
            remarks.note(f"Not watched: {', '.join(map(quoted, unused[:_MOST_NAMED]))}{more}.")
        return columns

    def _find_role(self, role: str, columns: Columns, lookup: Lookup, batch: Mapping[str, pa.Array]) -> None:
        for wanted in self._candidates(role):
            inner = lookup.under(wanted) if role in ("prediction", "label") else {}
            # A field may be a list in some records and one value, or null, in others.
            if not any(key.startswith("[") for key in inner) and (name := lookup.take(wanted)):
                columns.roles[role] = name
                return
            is_record = any(batch[name].type == pa.string() and key[:1] != "[" for key, name in inner.items())
            if inner and (role == "prediction" or self._has_text_outputs or not is_record):
                columns.parts[role] = _parts({key: name for key, name in inner.items() if lookup.take(name)})
                if name := lookup.take(wanted):
                    columns.roles[role] = name
                return

    def _find_score(self, columns: Columns, lookup: Lookup, as_features: set[str]) -> None:
        """A column that is only called `score` stays a feature too, since it may be a credit score."""
        has_prediction = "prediction" in columns.roles or "prediction" in columns.parts
        *named, default = self._candidates("score")
        for wanted in named:
            name, inner = lookup.take(wanted), lookup.under(wanted)
            inner = {key: own for key, own in inner.items() if lookup.take(own)}
            if name or inner:
                # With no other prediction, the score is the prediction.
                role = "score" if has_prediction else "prediction"
                columns.roles |= {role: name} if name else {}
                columns.parts |= {} if name else {role: _parts(inner)}
                return
        picked = (source.features for source in self._sources if not isinstance(source.features, str | None))
        is_feature = default in as_features or any(default in feature_paths(own).values() for own in picked)
        is_off = self._options.score == "" or any(source.score == "" for source in self._sources)
        if self._options.score == "":
            lookup.take(default)
        is_single = "prediction" in columns.roles or list(columns.parts.get("prediction", ("", ()))[1]) == [
            "[0]"
        ]
        if is_single and not (named or is_feature or is_off):
            if name := next((name for name in lookup.free() if name_key(name) == default), None):
                columns.roles["score"] = name
            elif inner := lookup.under(default):
                columns.parts["score"] = _parts(inner)

    def _find_time(self, columns: Columns, lookup: Lookup, batch: Mapping[str, pa.Array]) -> None:
        flag = self._options.time
        if flag == "":
            for name in ("time", "date"):
                lookup.take(name)
            return
        if flag and "," in flag and not lookup.peek(flag):
            day, clock = (lookup.take(part) for part in flag.split(",", 1))
            if day and clock:
                columns.roles["time"], columns.clock = day, clock
                return
        time = next(filter(None, map(lookup.take, self._candidates("time"))), None)
        if time and not flag and (day := lookup.peek("date")) and _are_clocks(batch[time]):
            columns.clock, time = time, lookup.take(day)
        others = filter(None, map(lookup.peek, _OTHER_TIME_NAMES))
        if time := time or next((lookup.take(name) for name in others if could_be_times(batch[name])), None):
            columns.roles["time"] = time

    def _find_features(self, lookup: Lookup) -> dict[str, str]:
        features = self._configured_features(lookup) or self._inside(lookup, "features")
        if self._is_capture:
            (inputs,) = _CAPTURE["features"]
            features = features or self._inside(lookup, inputs)
        elif not features:
            for name in lookup.free():
                is_spare = name_key(name) in ROLES or _SAVED_INDEX.fullmatch(name)
                if name_key(name) != "features" and not (is_spare and self._options.features is None):
                    features[name] = name
        if self._options.features is not None:
            by_key = {name_key(feature): name for feature, name in features.items()}
            chosen = {
                asked: by_key.get(name_key(asked)) or lookup.peek(asked) for asked in self._options.features
            }
            features = {asked: name for asked, name in chosen.items() if name}
            self._found.update(features)
        keys = Counter(map(name_key, features))
        # Names that differ by case alone within one file are different features.
        features = {
            self._spellings.setdefault(name_key(feature), feature)
            if keys[name_key(feature)] == 1
            else feature: name
            for feature, name in features.items()
        }
        return {
            feature: name
            for feature, name in features.items()
            if feature in self._segments or not any(is_within(feature, outer) for outer in self._ignored)
        }

    def _configured_features(self, lookup: Lookup) -> dict[str, str]:
        features: dict[str, str] = {}
        for source in self._sources:
            if isinstance(source.features, str):
                features |= self._inside(lookup, column_name(source.features)) if source.features else {}
            elif source.features:
                for feature, path in feature_paths(source.features).items():
                    if name := lookup.peek(column_name(path)) or lookup.peek(feature):
                        features[feature] = name
        return features

    def _inside(self, lookup: Lookup, outer: str) -> dict[str, str]:
        """The features in an object or a list. The items of a list have no names of their own."""
        if self._whole and (name := lookup.peek(outer)) and name in self._whole:
            return {BARE_LIST: name}
        given = dict(enumerate(self._list_names))
        return {
            _PLACE.sub(lambda place: given.get(int(place[1]), f"x{place[1]}"), key): name
            for key, name in lookup.under(outer).items()
        }


def _parts(inner: dict[str, str]) -> tuple[str, dict[str, str]]:
    """The name of the list or the object that holds these fields, and the fields without any wrapper's."""
    while True:
        steps = {_BEFORE_LATER_STEP.split(key)[0] for key in inner}
        step = steps.pop()
        if steps or step in inner or not (step in WRAPPERS or step == "[0]"):
            break
        inner = {key.removeprefix(step).removeprefix("."): name for key, name in inner.items()}
    key, name = next(iter(inner.items()))
    return name.removesuffix(key).removesuffix("."), inner


def feature_paths(features: tuple[str, ...] | Mapping[str, str]) -> dict[str, str]:
    return (
        dict(features)
        if isinstance(features, Mapping)
        else {path.rpartition("[*].")[2]: path for path in features}
    )


def lookalike_hints(features: list[str], lacking: set[str]) -> Iterator[str]:
    for role, lookalikes in _LOOKALIKES.items():
        name = next((name for name in features if name_key(name) in lookalikes), None)
        if name and role in lacking:
            yield f"{quoted(name)} was taken for a feature. If it is the {role}: --{role} {quoted(name)}."


def could_be_times(column: pa.Array) -> bool:
    if pa.types.is_temporal(column.type):
        return True
    texts = column.drop_null()[:20].cast(pa.string()).to_pylist()
    return 2 * sum(map(_could_be_time, texts)) > len(texts)


def _could_be_time(text: str) -> bool:
    is_epoch = re.fullmatch(r"\d{8,19}(\.\d+)?|\d(\.\d+)?e\+?(09|9|1\d)|[345]\d{4}([.,]\d+)?", text.strip())
    return bool(is_epoch or read_date(re.split(r"[t ,]+\d\d?[:.]\d\d(?!\.\d{4})", text.lower())[0]))


def _are_clocks(column: pa.Array) -> bool:
    fits = pc.match_substring_regex(column.drop_null()[:100].cast(pa.string()), _CLOCK_OR_HOUR).to_pylist()
    return bool(2 * sum(fits) >= len(fits))
