"""Sentences on how samples are understood."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Literal, NamedTuple

from driftwire.config.schema import Config
from driftwire.events import ANY_MODEL
from driftwire.extras import vector_lengths
from driftwire.formats.reading import Row
from driftwire.formats.rules import Texts
from driftwire.monitor.status import ModelStatus
from driftwire.onboarding.advice import advise
from driftwire.onboarding.contents import ModelContents, TopicContents
from driftwire.values import number_name, to_datetime

MOST_MODELS = 20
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


def review_models(models: Mapping[str, ModelContents], texts: Texts, config: Config) -> Iterator[Line]:
    names = sorted(models)
    for name in names[:MOST_MODELS]:
        model, settings = models[name], config.model(name)
        sizes = f"{len(model.predictions):,} predictions, {len(model.labels):,} labels"
        yield Line(
            "ok", f"Model {name}: {sizes}, {len(model.features.keys() | model.vectors.keys())} features."
        )
        for key, value, why in advise({name: model}, texts):
            if getattr(settings, key) in (None, (), {}) and key != "task":
                yield Line("note", f"Model {name}: consider `{key}: {value}`. {why}")
    if names[MOST_MODELS:]:
        yield Line("note", f"{len(names) - MOST_MODELS:,} more models are not shown.")
    for name in [name for name in config.models if name not in models][:MOST_MODELS]:
        yield Line("note", f"Model {name} is in the config, but in none of the messages read.")


def review_status(statuses: Iterable[ModelStatus]) -> Iterator[Line]:
    """What a monitor made of the samples."""
    for number, status in enumerate(status for status in statuses if status.model != ANY_MODEL):
        lines = [Line("ok", f"Model {status.model} is watched as a {status.task}.")] if status.task else []
        late, joined = status.joins["late_label"], status.joins["joined"]
        if late > joined / 20:
            text = f"Model {status.model}: {late:,} labels came after `label_wait`, and are not judged."
            lines.append(Line("note" if joined else "FAIL", f"{text} Make it longer."))
        for summary, (remedy, part) in {b.summary: (b.remedy, b.part) for b in status.blind}.items():
            lines.append(Line("note" if part else "FAIL", f"{summary}; {remedy}."))
        for feature, reason in islice(status.unwatched.items(), _MOST_FEATURES):
            lines.append(Line("note", f"Model {status.model}: {feature} is not watched: {reason}."))
        yield from (line for line in lines if number < MOST_MODELS or line.verdict == "FAIL")


def _excerpt(value: bytes) -> str:
    text = " ".join(value[:_LONGEST_EXAMPLE].decode("utf-8", "replace").split())
    if any(character < " " for character in text):
        return f"{len(value):,} bytes of binary data"
    return f"{text}..." if len(value) > _LONGEST_EXAMPLE else text


def _described(model: str | None, row: Row, texts: Texts) -> str:
    def name(code: float) -> str:
        return "missing" if math.isnan(code) else repr(texts[code]) if code in texts else number_name(code)

    time = "Kafka's time" if row.time is None else f"time {to_datetime(row.time).isoformat()}"
    owner = "a label for any model with its id" if model is None else f"model {model!r}"
    parts = [owner, "no id" if row.id is None else f"id {row.id[:60]!r}", time]
    parts += [
        f"{what} {name(code)}"
        for what, code in (("prediction", row.prediction), ("score", row.score), ("label", row.label))
        if code == code
    ]
    features = {key: f"a vector of {length:,}" for key, length in vector_lengths(row.extras).items()}
    if features := features | {key: name(code) for key, code in (row.features or {}).items()}:
        parts.append(f"features {_some(features)}")
    if not all(map(math.isnan, row.segments)):
        parts.append(f"segments {' '.join(map(name, row.segments))}")
    return ", ".join(parts)


def _some(features: Mapping[str, str]) -> str:
    shown = " ".join(f"{name}={value}" for name, value in list(features.items())[:_MOST_FEATURES])
    return f"{shown} and {len(features) - _MOST_FEATURES} more" if len(features) > _MOST_FEATURES else shown
