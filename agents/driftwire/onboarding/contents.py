"""What samples hold, model by model, once the router has read them."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from driftwire.formats.messages import Refusal, Slice
from driftwire.formats.reading import Row
from driftwire.formats.router import Router
from driftwire.formats.rules import Texts
from driftwire.onboarding.sample import TopicSample


@dataclass
class ModelContents:
    """Values are codes, with NaN for a missing one."""

    predictions: list[float] = field(default_factory=list)
    labels: list[float] = field(default_factory=list)
    features: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    ids: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """By `predictions`, `labels` and `features`."""

    def add(self, row: Row) -> None:
        has = {"predictions": not math.isnan(row.prediction), "labels": not math.isnan(row.label)}
        if has["predictions"]:
            self.predictions.append(row.prediction)
        if has["labels"]:
            self.labels.append(row.label)
        for name, code in (row.features or {}).items():
            self.features[name].append(code)
        for kind, present in (has | {"features": bool(row.features)}).items():
            if present and row.id is not None:
                self.ids[kind].append(row.id)
        if row.alias is not None:
            self.ids["predictions"].append(row.alias)


@dataclass
class TopicContents:
    counts: Counter[str] = field(default_factory=Counter)
    """Messages that were `read`, `refused` or `passed over`, and `tombstones`."""
    examples: list[tuple[bytes, str, Row]] = field(default_factory=list)
    """A message, a model and its row, for each different set of fields."""
    refusals: dict[str, tuple[Slice, int, Refusal]] = field(default_factory=dict)
    """The first of each cause."""


class Contents:
    def __init__(self, router: Router) -> None:
        self.models: dict[str, ModelContents] = defaultdict(ModelContents)
        self.texts: Texts = {}
        self._router = router

    def read(self, sample: TopicSample) -> TopicContents:
        topic, examples = TopicContents(), {}
        for messages in sample.slices:
            for index, value in enumerate(messages.values):
                if value is None:
                    topic.counts["tombstones"] += 1
                    continue
                rows, refusal = self._router.read(messages, index, self.texts)
                topic.counts["refused" if refusal else "read" if rows else "passed over"] += 1
                if refusal:
                    topic.refusals.setdefault(refusal.cause, (messages, index, refusal))
                for model, row in rows:
                    self.models[model].add(row)
                    examples[math.isnan(row.prediction), math.isnan(row.label), not row.features] = (
                        value,
                        model,
                        row,
                    )
        topic.examples = list(examples.values())
        return topic
