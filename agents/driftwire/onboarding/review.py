"""Sentences on how samples are understood."""

import math
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from driftwire.config.schema import Config
from driftwire.formats.reading import Row
from driftwire.formats.rules import Texts
from driftwire.onboarding.advice import advise
from driftwire.onboarding.contents import Contents, ModelContents, TopicContents
from driftwire.values import number_name, to_datetime

_MOST_MODELS = 20
_MOST_FEATURES = 6
_LONGEST_EXAMPLE = 160
_TOLERATED_SHARE = 0.5


class Line(NamedTuple):
    verdict: Literal["ok", "note", "FAIL", ""]
    """Empty for a detail of the line before."""
    text: str


def review_topic(topic: str, contents: TopicContents, texts: Texts) -> Iterator[Line]:
    counts = contents.counts
    if not counts:
        yield Line("note", f"{topic} is empty.")
        return
    failed = counts["refused"] > _TOLERATED_SHARE * (counts["refused"] + counts["read"])
    verdict: Literal["ok", "note"] = "note" if counts["refused"] or not counts["read"] else "ok"
    outcomes = ", ".join(f"{count:,} {what}" for what, count in counts.items())
    yield Line("FAIL" if failed else verdict, f"{topic}: of its latest messages, {outcomes}.")
    for value, model, row in contents.examples[:3]:
        yield Line("", _excerpt(value))
        yield Line("", f"  is read as {_described(model, row, texts)}")
    for messages, index, refusal in contents.refusals.values():
        yield Line("", _excerpt(messages.values[index] or b""))
        place = f"partition {messages.source.partition}, offset {messages.offsets[index]}"
        yield Line("", f"  is refused ({place}): {refusal}")


def review_models(contents: Contents, config: Config, is_whole: bool) -> Iterator[Line]:
    """`is_whole` says that the samples are all that the topics hold."""
    names = sorted(contents.models)
    for name in names[:_MOST_MODELS]:
        model, settings = contents.models[name], config.model(name)
        sizes = f"{len(model.predictions):,} predictions, {len(model.labels):,} labels"
        yield Line("ok", f"Model {name}: {sizes}, {len(model.features)} features.")
        yield from _joins(name, model, is_whole)
        for key, value, why in advise({name: model}, contents.texts):
            if getattr(settings, key) in (None, ()) and key != "task":
                yield Line("note", f"Model {name}: consider `{key}: {value}`. {why}")
    if names[_MOST_MODELS:]:
        yield Line("note", f"{len(names) - _MOST_MODELS:,} more models are not shown.")
    for name in [name for name in config.models if name not in contents.models][:_MOST_MODELS]:
        yield Line("note", f"Model {name} is in the config, but in none of the messages read.")


def _joins(name: str, model: ModelContents, is_whole: bool) -> Iterator[Line]:
    known = set(model.ids["predictions"])
    if model.labels and not model.predictions:
        yield Line(
            "note", f"Model {name} has labels but no predictions. Do both topics name the model alike?"
        )
    for kind, what in (("labels", "labels"), ("features", "feature records")):
        ids = model.ids[kind]
        if not ids or not model.predictions:
            continue
        joined = sum(one in known for one in ids)
        text = f"Model {name}: {joined:,} of {len(ids):,} {what} join a prediction."
        if joined:
            yield Line("ok", text)
            continue
        yield Line("FAIL" if is_whole or not known else "note", text)
        theirs = repr(model.ids["predictions"][-1][:60]) if known else "none"
        yield Line(
            "", f"Their ids are like {ids[-1][:60]!r}; the predictions have {theirs}. Check the `id` paths."
        )
        if known and not is_whole:
            yield Line("", "They may belong to older predictions: --messages reads further back.")


def _excerpt(value: bytes) -> str:
    text = " ".join(value[:_LONGEST_EXAMPLE].decode("utf-8", "replace").split())
    if any(character < " " for character in text):
        return f"{len(value):,} bytes of binary data"
    return f"{text}..." if len(value) > _LONGEST_EXAMPLE else text


def _described(model: str, row: Row, texts: Texts) -> str:
    def name(code: float) -> str:
        return "missing" if math.isnan(code) else repr(texts[code]) if code in texts else number_name(code)

    time = "Kafka's time" if row.time is None else f"time {to_datetime(row.time).isoformat()}"
    parts = [f"model {model!r}", "no id" if row.id is None else f"id {row.id[:60]!r}", time]
    parts += [
        f"{what} {name(code)}"
        for what, code in (("prediction", row.prediction), ("label", row.label))
        if code == code
    ]
    if row.features:
        parts.append(f"features {_some({key: name(code) for key, code in row.features.items()})}")
    if not all(map(math.isnan, row.segments)):
        parts.append(f"segments {' '.join(map(name, row.segments))}")
    return ", ".join(parts)


def _some(features: Mapping[str, str]) -> str:
    shown = " ".join(f"{name}={value}" for name, value in list(features.items())[:_MOST_FEATURES])
    return f"{shown} and {len(features) - _MOST_FEATURES} more" if len(features) > _MOST_FEATURES else shown
