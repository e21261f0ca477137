"""A group of detectors for each output of a model that has several."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any, Final

import msgspec
import numpy as np

from driftwire.config.schema import Task
from driftwire.extras import MOST_OUTPUTS
from driftwire.monitor.contracts import (
    FEATURES,
    LABEL,
    PAIR,
    PREDICTION,
    Finding,
    Observations,
    Report,
    State,
)
from driftwire.monitor.detectors.blindness import blind, sees_again
from driftwire.monitor.detectors.protocol import Context
from driftwire.monitor.detectors.registry import DETECTORS
from driftwire.monitor.feed.fault import fault
from driftwire.monitor.outputs.guess import MeaningGuess
from driftwire.monitor.outputs.meaning import Meaning
from driftwire.monitor.outputs.readings import add_output
from driftwire.monitor.outputs.split import Output, Split, naming, outputs_of
from driftwire.monitor.status import Degradation, ModelStatus
from driftwire.monitor.watch.batches import stretch
from driftwire.monitor.watch.blind_spots import BlindSpots
from driftwire.monitor.watch.group import EVERY_STREAM, Group
from driftwire.monitor.wording import short
from driftwire.values import Bools, Ints

SEGMENT_KEY: Final = "output"
"""An output's events have the segment `output=NAME`."""
COUNTED: Final = (PREDICTION, PAIR, LABEL)
_ABSENT_AFTER = 500
"""Predictions in a row that lack an output, after which it counts as gone."""
_OBJECTIVES: Final = {"classification": "floors", "regression": "ceilings"}
_MAY_BE_BLIND: Final = ("prediction", "error", "lfr", *_OBJECTIVES.values())
_WATCHED_AS = {
    "values": "separate numbers",
    "multi_label": "separate tags",
    "ranking": "a ranked list of ids",
}


@dataclass
class _Watched:
    output: Output
    group: Group
    first: list[int]
    """How many of the model's predictions, pairs and labels came before its own first."""
    absent_for: int = 0

    @property
    def segment(self) -> str:
        return f"{SEGMENT_KEY}={self.output.name}"


class OutputWatch:
    """Costs nothing until a prediction or a label comes with items."""

    def __init__(self, context: Context) -> None:
        self._context = replace(context, as_pairs=Context.as_pairs)
        self._guess = MeaningGuess(context.config)
        self._watched: list[_Watched] = []
        self._blind = BlindSpots(context.model)
        self._notices: list[Report] = []
        """Those of a reference file, which wait for the first live row."""
        self._gone: list[str] = []
        self._seen = [0, 0, 0]
        """The model's predictions, pairs and labels so far, by which its outputs number theirs."""

    @property
    def is_several(self) -> bool:
        return bool(self._watched)

    @property
    def wants_items(self) -> bool:
        return not self._guess.is_final or self.is_several

    @property
    def streams_left(self) -> int:
        """Those that the detectors of the whole model and of its segments still watch."""
        if not self._watched:
            return EVERY_STREAM
        return FEATURES | (LABEL if self._watched[0].output.form == "quantile" else 0)

    @property
    def task(self) -> Task | None:
        return self._watched[0].output.task if self._watched else None

    def is_at_work(self, batch: Observations) -> bool:
        return self.is_several or batch.items is not None or self._guess.is_sampling

    def watched(self) -> list[Output]:
        return [one.output for one in self._watched]

    def segments(self) -> list[str]:
        return [one.segment for one in self._watched]

    def assume_classes(self) -> None:
        """For a model whose labels showed it to be a classifier before its lists were looked at."""
        self._guess.assume_classes()

    def rows_until_verdict(self, batch: Observations, start: int, stop: int) -> int:
        return self._guess.rows_until_verdict(batch, start, stop)

    def learn_reference(self, batches: Sequence[Observations]) -> None:
        for batch in batches:
            start = 0
            while start < len(batch.flags) and not self._guess.is_final:
                stop = self.rows_until_verdict(batch, start, len(batch.flags))
                self._notices += self.learn(stretch(batch, start, stop), [0, 0, 0])
                start = stop
        splits = [self._split(batch) for batch in batches] if self._watched else []
        for one in self._watched:
            one.group.learn_reference([part for split in splits for _, part in split.parts(one.output)])

    def observe(self, batch: Observations) -> list[Report]:
        reports = [report._replace(finding=replace(report.finding, row=0)) for report in self._notices]
        self._notices = []
        reports += [Report(found, key) for key, found in self._blind.overdue(int(batch.time[0]), True)]
        if not self._watched:
            return reports
        reports += self._unchecked_objectives(int(batch.time[0]))
        split, predictions = self._split(batch), batch.rows(PREDICTION)
        for one in self._watched:
            is_there = np.zeros(len(batch.flags), bool)
            for rows, part in split.parts(one.output):
                is_there[rows[part.rows(PREDICTION)]] = True
                for source, found in one.group.observe(part, 1 / len(self._watched))[0]:
                    first = one.first[COUNTED.index(DETECTORS[source].stream)]
                    details = found.details | {"output": one.output.name}
                    placed = replace(
                        found,
                        row=int(rows[found.row]),
                        details=details,
                        index=found.index + first,
                        change_index=found.change_index + first,
                    )
                    reports.append(Report(placed, source, one.segment))
            if one.output.streams & PREDICTION and one.output.form != "rank":
                reports += self._absence(one, batch, predictions, is_there[predictions])
        return reports

    def learn(self, batch: Observations, seen: list[int]) -> list[Report]:
        """Take rows that `rows_until_verdict` allowed, after `observe`. `seen` counts them too."""
        self._seen = seen
        meaning = self._guess.learn(batch)
        if meaning is None:
            return []
        outputs: list[Output] = []
        if meaning.kind != "single" and meaning.kind != "probabilities":
            names = batch.item_columns.names if batch.item_columns else []
            outputs = outputs_of(meaning.kind, *self._guess.samples(), names, naming(batch))
        kept = {one.output: one for one in self._watched}
        self._gone += [one.segment for one in self._watched if one.output not in outputs]
        self._watched = [kept.get(output) or self._start(output) for output in outputs]
        self._close_objectives()
        row, time = len(batch.flags) - 1, int(batch.time[-1])
        reports = [
            Report(found, key)
            for key, spot in self._blind_spots(meaning, row, time)
            for found in self._blind.take(key, spot)
        ]
        if meaning.doubt and not kept:
            reports.append(Report(self._doubt(meaning, row, time), "outputs"))
        self._guess.release()
        return reports

    def maintain(self) -> None:
        for one in self._watched:
            one.group.maintain()

    def take_gone(self) -> list[str]:
        """The segments of outputs that are no longer watched."""
        gone, self._gone = self._gone, []
        return gone

    def reset(self) -> None:
        self._gone += self.segments()
        self._guess, self._watched = MeaningGuess(self._context.config), []
        self._blind.close(_MAY_BE_BLIND)

    def describe(self, status: ModelStatus, brief: bool) -> None:
        for one in self._watched:
            own = ModelStatus(status.model, one.output.task)
            one.group.describe(own, one.output.task, brief)
            add_output(status, one.output.name, own)
        self._blind.describe(status, _MAY_BE_BLIND)

    def degradations(self) -> Iterator[Degradation]:
        for one in self._watched:
            for degradation in one.group.degradations(one.output.task):
                yield msgspec.structs.replace(degradation, segment=one.segment)

    def to_state(self) -> State:
        return {
            "guess": self._guess.to_state(),
            "watched": [
                [astuple(one.output), one.first, one.absent_for, one.group.to_state()]
                for one in self._watched
            ],
            "blind": self._blind.to_state(),
            "seen": self._seen if self._watched else None,
        }

    def restore(self, state: State) -> list[tuple[str, str]]:
        """Returns the segment and the key of each detector whose state the config has invalidated."""
        self._guess.restore(state["guess"])
        self._blind.restore(state["blind"])
        self._seen, lost = state["seen"] or self._seen, []
        for output, first, absent_for, group in state["watched"]:
            one = self._start(Output(*output))
            one.first, one.absent_for = first, absent_for
            lost += [(one.segment, key) for key in one.group.restore(group)]
            one.group.arrange(one.output.task, one.output.streams)
            self._watched.append(one)
        self._close_objectives()
        return lost

    def _split(self, batch: Observations) -> Split:
        return Split(batch, [one.output for one in self._watched], self._context.config.threshold)

    def _start(self, output: Output) -> _Watched:
        config = self._context.config
        is_flag = output.form in ("flag", "tag", "other_tags", "hits")
        own = replace(
            config,
            task=output.task,
            positive_class=1 if is_flag else None,
            threshold=None,
            classes=(),
            default_label=None,
            # The rows that told the meaning were part of the reference period.
            reference=config.reference and max(config.reference - self._guess.size, self._guess.size),
        )
        group = Group(
            replace(self._context, model=output.title(self._context.model), config=own), is_segment=True
        )
        group.arrange(output.task, output.streams)
        return _Watched(output, group, self._seen)

    def _blind_spots(self, meaning: Meaning, row: int, time: int) -> Iterator[tuple[str, Finding]]:
        predictions, labels = self._guess.samples()
        forms = {one.output.form for one in self._watched}
        where: dict[str, Any] = {"row": row, "index": max(self._seen[0] - 1, 0), "time": time}
        count = int(np.nanmax(predictions.counts, initial=0))
        if count > MOST_OUTPUTS and forms & {"value", "quantile", "flag"}:
            reason = f"there are {count:,} of them"
            remedy = "watch the others as a model of their own, whose `predictions.prediction` leads to them"
            part = f"the outputs past the first {MOST_OUTPUTS}"
            yield "prediction", blind("too_many_outputs", reason, remedy, part=part, **where)
        if "value" in forms and len(labels) and labels.is_given.mean() < 0.5:
            reason = "each prediction has several values and each label only one"
            remedy = (
                "send a label for each output, point `predictions.prediction` at the one that is labelled, "
                "or set `outputs` to `quantiles` or `probabilities`"
            )
            key = "error" if self.task == "regression" else "lfr"
            yield key, blind("one_label_for_several_outputs", reason, remedy, **where)

    def _objectives_key(self) -> str | None:
        """The detector that would check the config's objectives, if the model had one output."""
        key = _OBJECTIVES[self.task] if self.task else None
        return key if key and DETECTORS[key].is_enabled(self._context.config) else None

    def _unchecked_objectives(self, time: int) -> list[Report]:
        if (key := self._objectives_key()) is None:
            return []
        reason = "it has several outputs, and an objective is for one"
        remedy = "watch that output as a model of its own, and set `objectives: {}` for this one"
        spot = blind("objectives_of_outputs", reason, remedy, row=0, index=self._seen[1], time=time)
        return [Report(found, key) for found in self._blind.take(key, spot)]

    def _close_objectives(self) -> None:
        self._blind.close([key for key in _OBJECTIVES.values() if key != self._objectives_key()])

    def _doubt(self, meaning: Meaning, row: int, time: int) -> Finding:
        index = max(self._seen[0] - 1, 0)
        return fault(
            "outputs",
            "warning",
            f"The predictions of {self._context.model} have several values that may be {meaning.doubt}, "
            f"and are watched as {_WATCHED_AS[meaning.kind]}",
            row=row,
            index=index,
            began=(index, time),
            before=None,
            after=None,
            advice="set `outputs` to probabilities, values, quantiles, multi_label or ranking",
        )

    def _absence(self, one: _Watched, batch: Observations, rows: Ints, is_there: Bools) -> list[Report]:
        """An output that stops coming gives its detectors nothing, which must not pass for health."""
        if not len(rows) or (is_there.all() and not one.absent_for):
            return []
        places = np.arange(len(rows))
        runs = places - np.maximum.accumulate(np.where(is_there, places, -1 - one.absent_for))
        is_back = is_there & (np.append(one.absent_for, runs[:-1]) >= _ABSENT_AFTER)
        one.absent_for, reports = int(runs[-1]), []
        for place in np.flatnonzero((runs == _ABSENT_AFTER) | is_back).tolist():
            row, part = int(rows[place]), f"output {short(one.output.name)}"
            where = {"row": row, "index": self._seen[0] + place, "time": int(batch.time[row])}
            reason = f"the last {_ABSENT_AFTER} predictions have not had it"
            remedy = "mend the producer, or `reset` the model if its outputs have changed"
            spot = (
                sees_again(part=part, **where)
                if is_back[place]
                else blind("absent", reason, remedy, part=part, **where)
            )
            reports += [Report(found, "prediction") for found in self._blind.take("prediction", spot)]
        return reports
