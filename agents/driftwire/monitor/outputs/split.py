"""From a batch of a model with several outputs to a batch for each output."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final, Literal

import numpy as np

from driftwire.config.scalars import scalar_code
from driftwire.config.schema import Outputs, Task
from driftwire.extras import MOST_OUTPUTS
from driftwire.monitor.contracts import LABEL, PAIR, PREDICTION, Observations
from driftwire.monitor.items import ItemColumns
from driftwire.monitor.outputs.lists import Lists
from driftwire.monitor.outputs.meaning import are_flags, name_their_items
from driftwire.monitor.task import is_mostly_text
from driftwire.values import Floats, Ints, NameOf, text_code

STREAMS: Final = PREDICTION | PAIR | LABEL
TOP_RANKS: Final = 3
OTHER_TAGS: Final = "(other)"
HITS: Final = "hits"
_SIDES = {text_code(side): side for side in ("at or below it", "above it")}


@dataclass(frozen=True)
class Output:
    name: str
    form: Literal["value", "quantile", "flag", "tag", "other_tags", "rank", "hits"]
    task: Task
    key: float = 0.0
    """The place of its item, or for a tag its value."""
    has_scores: bool = False
    """Whether a flag is a score, and not just 0 or 1."""

    @property
    def streams(self) -> int:
        return {"rank": PREDICTION, "hits": PAIR}.get(self.form, STREAMS)

    def title(self, model: str) -> str:
        if self.form == "rank":
            return f"{self.name} of {model}"
        return f"the ranked lists of {model}" if self.form == "hits" else f"output {self.name} of {model}"


def sides_of(batch: Observations, rows: Ints | slice = slice(None)) -> tuple[Lists, Lists]:
    """The predictions and the labels of these rows."""
    prediction, label = batch.prediction[rows], batch.label[rows]
    has_items = batch.items is not None and batch.items.shape[1] > 0
    items = batch.items[rows] if batch.items is not None and has_items else np.full((len(label), 2), np.nan)
    return Lists(prediction, items[:, 0::2]), Lists(label, items[:, 1::2])


def outputs_of(
    kind: Outputs, predictions: Lists, labels: Lists, names: list[str], name_of: NameOf
) -> list[Output]:
    """`names` are those of the items' columns."""
    if kind == "ranking":
        ranks = int(min(np.nanmax(predictions.counts, initial=1), TOP_RANKS))
        top = [Output(f"rank {place + 1}", "rank", "classification", place) for place in range(ranks)]
        return [*top, Output(HITS, "hits", "classification")]
    if kind == "multi_label" and name_their_items(predictions):
        members = predictions.members()
        tags, counts = np.unique(members[~np.isnan(members)], return_counts=True)
        common = tags[np.argsort(-counts, kind="stable")[: MOST_OUTPUTS - 1]].tolist()
        known = [Output(name_of(tag), "tag", "classification", tag) for tag in common]
        return [*known, Output(OTHER_TAGS, "other_tags", "classification")]
    shown = predictions if predictions.is_given.any() else labels
    outputs = []
    for place in np.flatnonzero(~np.isnan(shown.items).all(axis=0)).tolist():
        values = shown.item(place)[~np.isnan(shown.item(place))]
        if kind == "values":
            task: Task = "classification" if is_mostly_text(values) or are_flags(values) else "regression"
            outputs.append(Output(names[place], "value", task, place))
        elif kind == "quantiles":
            outputs.append(Output(names[place], "quantile", "regression", place))
        else:
            outputs.append(Output(names[place], "flag", "classification", place, not are_flags(values)))
    return outputs


class Split:
    """One batch, seen as each output's own."""

    def __init__(self, batch: Observations, outputs: list[Output], threshold: float | None) -> None:
        self._batch, self._outputs, self._threshold = batch, outputs, threshold
        self._rows = batch.rows(STREAMS)
        self._predictions, self._labels = sides_of(batch, self._rows)
        self._name_of = naming(batch)

    def parts(self, output: Output) -> Iterator[tuple[Ints, Observations]]:
        """Batches for the output's detectors, each with the rows that it was made from."""
        prediction, label = self._values(output)
        score = prediction if output.has_scores else np.full(len(prediction), np.nan)
        if output.has_scores and self._threshold is not None:
            prediction = np.where(np.isnan(prediction), np.nan, prediction >= self._threshold)
        flags = self._batch.flags[self._rows] & np.uint16(output.streams)
        flags[np.isnan(prediction)] &= np.uint16(LABEL if output.form != "quantile" else 0)
        flags[np.isnan(label)] &= np.uint16(PREDICTION)
        if output.form == "quantile":
            # The labels are the same for every quantile. What is its own is how many of them it covers.
            sides = np.where(label <= prediction, *_SIDES)
            yield from self._part(flags & np.uint16(LABEL), prediction, sides, score)
            flags &= np.uint16(PREDICTION | PAIR)
        yield from self._part(flags, prediction, label, score)

    def _part(
        self, flags: np.typing.NDArray[np.uint16], prediction: Floats, label: Floats, score: Floats
    ) -> Iterator[tuple[Ints, Observations]]:
        kept = np.flatnonzero(flags)
        if len(kept):
            rows, batch = self._rows[kept], self._batch
            yield (
                rows,
                Observations(
                    flags=flags[kept],
                    time=batch.time[rows],
                    arrival=batch.arrival[rows],
                    predicted_at=batch.predicted_at[rows],
                    sequence=batch.sequence[rows],
                    prediction=prediction[kept],
                    label=label[kept],
                    segments=np.empty((len(rows), 0)),
                    feature_names=[],
                    features=np.empty((0, 0)),
                    name_of=self._name_of,
                    score=score[kept],
                    sample_rate=batch.sample_rate,
                ),
            )

    def _values(self, output: Output) -> tuple[Floats, Floats]:
        predictions, labels, place = self._predictions, self._labels, int(output.key)
        match output.form:
            case "value":
                return predictions.item(place), labels.item(place)
            case "quantile":
                return predictions.item(place), np.where(labels.is_given, labels.item(place), labels.single)
            case "flag":
                return self._predicted_flag(output), self._true_flag(output)
            case "tag":
                return _where_there(predictions, predictions.holds(output.key)), _where_there(
                    labels, labels.holds(output.key)
                )
            case "other_tags":
                known = [other.key for other in self._outputs if other.form == "tag"]
                return _other_tags(predictions, known), _other_tags(labels, known)
            case "rank":
                alone = predictions.single if place == 0 else np.nan
                return np.where(predictions.is_given, predictions.item(place), alone), labels.single
            case "hits":
                wanted = labels.members()
                is_hit = np.any(predictions.members()[:, :, None] == wanted[:, None, :], axis=(1, 2))
                # Where nothing was relevant, there was nothing to hit.
                return _where_there(predictions, is_hit), np.where(np.isnan(wanted).all(axis=1), np.nan, 1.0)

    def _predicted_flag(self, output: Output) -> Floats:
        """A row that summed to 1 came as a class and its score, and the other places share what is left."""
        predictions, score = self._predictions, self._batch.score[self._rows]
        others = max(len(self._outputs) - 1, 1)
        is_chosen = (predictions.single == scalar_code(output.name)) | (predictions.single == output.key)
        top = np.maximum(score, 1 - score) if others == 1 else score
        rebuilt = np.where(is_chosen, top, (1 - top) / others)
        if others == 1 and self._threshold is not None:
            rebuilt = score if output.key else 1 - score
        return np.where(predictions.is_given, predictions.item(int(output.key)), rebuilt)

    def _true_flag(self, output: Output) -> Floats:
        """A label has a flag for each tag, or lists the tags that it has by their names or places."""
        labels = self._labels
        is_flags = labels.is_object | ((labels.counts >= len(self._outputs)) & ~labels.has_texts())
        is_listed = labels.holds(scalar_code(output.name)) | labels.holds(output.key)
        return np.where(is_flags, labels.item(int(output.key)), _where_there(labels, is_listed))


def naming(batch: Observations) -> NameOf:
    """Knows the texts of items too."""
    columns: ItemColumns | None = batch.item_columns

    def name_of(value: float) -> str:
        return _SIDES.get(value) or (columns and columns.texts.find(value)) or batch.name_of(value)

    return name_of


def _where_there(lists: Lists, values: np.typing.NDArray[np.bool_]) -> Floats:
    return np.where(np.isnan(lists.single), np.nan, values)


def _other_tags(lists: Lists, known: list[float]) -> Floats:
    members = lists.members()
    return _where_there(lists, np.any(~np.isnan(members) & ~np.isin(members, known), axis=1))
