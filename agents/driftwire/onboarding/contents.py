"""What samples hold, model by model, once the router has read them."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from driftwire.config.schema import Config
from driftwire.extras import vector_lengths
from driftwire.formats.messages import Refusal, Slice
from driftwire.formats.reading import Row
from driftwire.formats.router import Router
from driftwire.formats.rules import Texts
from driftwire.log import DEFAULT_MODEL
from driftwire.onboarding.sample import TopicSample
from driftwire.values import Floats

_ENOUGH_PAIRS = 200


@dataclass
class ModelContents:
    """Values are codes, with NaN for a missing one."""

    predictions: list[float] = field(default_factory=list)
    labels: list[float] = field(default_factory=list)
    features: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    vectors: dict[str, int] = field(default_factory=dict)
    ids: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """By `predictions`, `labels` and `features`."""
    scores: list[float] = field(default_factory=list)
    """One for each prediction, or none at all."""
    predicted: dict[object, float] = field(default_factory=dict)
    labelled: dict[object, float] = field(default_factory=dict)
    """Both by id, or by number for a row that has none."""

    def add(self, row: Row) -> None:
        has = {"predictions": not math.isnan(row.prediction), "labels": not math.isnan(row.label)}
        key = row.id or len(self.predictions) + len(self.labels)
        if has["predictions"]:
            self.predictions.append(row.prediction)
            self.scores.append(row.score)
            self.predicted |= dict.fromkeys((key, row.alias or key), row.prediction)
        if has["labels"]:
            self.labels.append(row.label)
            self.labelled[key] = row.label
        for name, code in (row.features or {}).items():
            self.features[name].append(code)
        self.vectors |= vector_lengths(row.extras)
        for kind, present in (has | {"features": row.features is not None}).items():
            if present and row.id is not None:
                self.ids[kind].append(row.id)
        if row.alias is not None:
            self.ids["predictions"].append(row.alias)

    def pairs(self) -> Floats:
        """Rows of a prediction and its label."""
        pairs = [
            (self.predicted[key], label) for key, label in self.labelled.items() if key in self.predicted
        ]
        found = np.array(pairs).reshape(-1, 2)
        return np.asarray(found[~np.isnan(found).any(axis=1)])


@dataclass
class TopicContents:
    counts: Counter[str] = field(default_factory=Counter)
    """Messages that were `read`, `refused` or `passed over`, and `tombstones`."""
    examples: list[tuple[bytes, str | None, Row]] = field(default_factory=list)
    """A message, a model and its row, for each different set of fields. None is whichever holds the id."""
    refusals: dict[str, tuple[Slice, int, Refusal]] = field(default_factory=dict)
    """The first of each cause."""


class Contents:
    def __init__(self, router: Router, config: Config) -> None:
        self.texts: Texts = {}
        self.prediction_topics: list[str] = []
        self.unnamed_ids: list[str] = []
        """Of the labels that name no model."""
        self._models: dict[str, ModelContents] = defaultdict(ModelContents)
        self._unnamed: list[Row] = []
        self._router, self._config = router, config

    def read(self, sample: TopicSample) -> TopicContents:
        topic, examples = TopicContents(), {}
        for messages in sample.slices:
            name = messages.source.topic
            for index, value in enumerate(messages.values):
                if value is None:
                    topic.counts["tombstones"] += 1
                    continue
                rows, refusal = self._router.read(messages, index, self.texts)
                topic.counts["refused" if refusal else "read" if rows else "passed over"] += 1
                if refusal:
                    topic.refusals.setdefault(refusal.cause, (messages, index, refusal))
                # In reverse, so that a model that the config names gives the example.
                for model, row in reversed(rows):
                    is_input, has_label = math.isnan(row.prediction), not math.isnan(row.label)
                    is_lone = is_input and has_label and row.features is None
                    shown: str | None = model
                    if is_lone and row.id and model == DEFAULT_MODEL and model not in self._config.models:
                        self._unnamed.append(row)
                        self.unnamed_ids.append(row.id)
                        shown = None
                    else:
                        self._models[model].add(row)
                    if not is_input and name not in self.prediction_topics:
                        self.prediction_topics.append(name)
                    examples[is_input, has_label, row.features is None] = value, shown, row
        topic.examples = list(examples.values())
        return topic

    def needs_older_predictions(self) -> bool:
        """Labels that take days to come are not those of the latest predictions."""
        labels = set(self.unnamed_ids).union(*(model.labelled for model in self._models.values()))
        predicted = set[object]().union(*(model.predicted for model in self._models.values()))
        return len(labels & predicted) < min(_ENOUGH_PAIRS, len(labels) / 2)

    def models(self) -> dict[str, ModelContents]:
        """Call it once, after all is read. Labels that name no model go where a worker would put them."""
        models, config = self._models, self._config
        if self._unnamed and not (models or config.models):
            models[DEFAULT_MODEL] = ModelContents()
        for name in models.keys() - config.models.keys():
            for row in self._unnamed:
                if name == DEFAULT_MODEL or row.id in models[name].predicted:
                    models[name].add(row)
        if models and models.keys() <= config.models.keys():
            self.unnamed_ids = self.unnamed_ids * (not any(model.labels for model in models.values()))
        return dict(models)
