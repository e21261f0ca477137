"""Whether the labels and features in the samples find their predictions."""

import re
from collections.abc import Iterator, Mapping, Sequence

from driftwire.log import DEFAULT_MODEL
from driftwire.onboarding.contents import ModelContents
from driftwire.onboarding.review import MOST_MODELS, Line
from driftwire.onboarding.sample import TopicSample

_CONCLUSIVE = 5
"""If this many matches were to be expected in what was read, none is no accident."""
_NOUNS = {"labels": "labels", "features": "feature records"}


def review_joins(
    models: Mapping[str, ModelContents], unnamed: Sequence[str], samples: Sequence[TopicSample]
) -> Iterator[Line]:
    """`unnamed` are the ids of the labels that name no model, and `samples` those of the predictions."""
    known = {name: model.ids["predictions"] for name, model in sorted(models.items()) if model.predictions}
    if not known:
        return
    every = [one for ids in known.values() for one in ids]
    lines: list[Line] = []
    if unnamed and (known.keys() != {DEFAULT_MODEL} or DEFAULT_MODEL not in models):
        lines += _review("", "labels that name no model", unnamed, every, samples)
    for name, model in sorted(models.items()):
        for kind, noun in _NOUNS.items():
            if (ids := model.ids[kind]) and name in known:
                # A model that the config names gets all such labels, and they may be another's.
                is_shared = len(known) > 1 and not set(ids).isdisjoint(every)
                lines += _review(f"Model {name}: ", noun, ids, known[name], samples, is_shared)
            elif ids:
                lines += _review_orphans(name, noun, ids, known, kind == "labels" and _none_join(models))
    yield from (line for line in lines[: 3 * MOST_MODELS])
    yield from (line for line in lines[3 * MOST_MODELS :] if line.verdict == "FAIL")


def _none_join(models: Mapping[str, ModelContents]) -> bool:
    return not any(model.predictions and model.labels for model in models.values())


def _review(
    start: str,
    noun: str,
    ids: Sequence[str],
    predicted: Sequence[str],
    samples: Sequence[TopicSample],
    is_shared: bool = False,
) -> Iterator[Line]:
    held = set(predicted)
    joined = sum(one in held for one in ids)
    text = f"{start}{joined:,} of {len(ids):,} {noun} join a prediction."
    if joined or is_shared:
        yield Line("ok" if joined else "note", text)
        return
    looks_alike = not set(map(_pattern, ids[-200:])).isdisjoint(map(_pattern, predicted[-200:]))
    doubt = _doubt(len(ids), samples) if looks_alike else None
    yield Line("note" if doubt else "FAIL", text)
    theirs = repr(predicted[-1][:60]) if predicted else "none"
    yield Line(
        "", f"Their ids are like {ids[-1][:60]!r}; the predictions have {theirs}. Check the `id` paths."
    )
    if doubt:
        yield Line("", doubt)


def _doubt(ids: int, samples: Sequence[TopicSample]) -> str | None:
    """Why ids that look right may have found no prediction."""
    if any(sample.has_lost_start for sample in samples):
        return "They may belong to predictions that the topic no longer holds. A running worker keeps those."
    if not all(s.is_whole or ids * len(s) >= _CONCLUSIVE * s.total for s in samples):
        return "They may belong to predictions that were not read: --messages reads more."
    return None


def _review_orphans(
    name: str, noun: str, ids: Sequence[str], known: Mapping[str, Sequence[str]], nothing_joins: bool
) -> Iterator[Line]:
    own = set(ids)
    owner = next((model for model, predicted in known.items() if not own.isdisjoint(predicted)), None)
    if owner:
        yield Line("FAIL", f"Model {name} has {noun} but no predictions: their ids are those of {owner}.")
        yield Line("", "Set `model` to the path of the model's name on each topic, or to '' for labels.")
    else:
        text = f"Model {name} has {noun} but no predictions. Do both topics name the model alike?"
        yield Line("FAIL" if nothing_joins else "note", text)


def _pattern(one: str) -> str:
    """An id without what differs from one to the next: `tx-18` and `tx-7f` give `tx-#`."""
    return re.sub(r"[0-9a-f]*\d[0-9a-f]*|\b[a-f]+\b", "#", one) if len(one) < 20 else str(len(one) // 4)
