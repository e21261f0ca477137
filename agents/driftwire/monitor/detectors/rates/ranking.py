"""A cut that never predicts one of two classes leaves a recall of 0, which cannot fall.

LFR then says that it is blind, and a second LFR watches how the scores rank that class, at a cut of its own.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from driftwire.monitor.contracts import PAIR, Finding, Observations, State
from driftwire.monitor.detectors.blindness import blind, sees_again
from driftwire.monitor.detectors.protocol import Context, Watcher
from driftwire.monitor.detectors.rates.watcher import RatesWatcher
from driftwire.monitor.metrics import Reading
from driftwire.monitor.status import Degradation, ModelStatus
from driftwire.monitor.task import sample_size
from driftwire.monitor.wording import amount, short
from driftwire.values import Ints
from driftwire_models.cuts import Cut, UnpredictedClass


class RatesAndRanking(Watcher):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._rates = RatesWatcher(context)
        self._watch = UnpredictedClass()
        self._ranking: RatesWatcher | None = None
        self._count = 0
        self._classes: list[float] = []
        """The two classes, in the order in which they came."""
        self._start = 0
        """The position of the ranking's first pair."""
        self._cut: Cut | None = None
        self._ranked = 0
        """The place of the class that the ranking is of."""

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        findings = self._rates.observe(batch, false_alarm_every)
        if self._watch.is_done and self._ranking is None:
            return findings
        rows, first = batch.rows(PAIR), self._count
        self._count += len(rows)
        # The first pairs only teach LFR what the classes are.
        skipped = min(max(sample_size(self._context.config.reference) - first, 0), len(rows))
        rows, first = rows[skipped:], first + skipped
        codes = self._codes(batch, rows)
        while len(codes):
            was, scores = self._watch.unpredicted, batch.score[rows[: len(codes)]]
            taken = self._watch.update(codes[:, 0], codes[:, 1], scores)
            findings += self._rank(batch, rows[:taken], false_alarm_every)
            if self._watch.unpredicted != was:
                findings += self._blindness(batch, int(rows[taken - 1]), first + taken - 1)
            rows, codes, first = rows[taken:], codes[taken:], first + taken
        findings += self._rank(batch, rows, false_alarm_every)
        self._watch.is_done |= len(self._classes) > 2
        return sorted(findings, key=lambda finding: finding.row)

    def maintain(self) -> None:
        for watcher in filter(None, (self._rates, self._ranking)):
            watcher.maintain()

    def describe(self, status: ModelStatus, brief: bool = False) -> None:
        self._rates.describe(status, brief)
        if self._ranking is not None:
            own = ModelStatus(status.model)
            self._ranking.describe(own, brief)
            status.phases["ranking"] = (
                "warming_up" if own.phases["lfr"] == "needs_labels" else own.phases["lfr"]
            )

    def readings(self, status: ModelStatus) -> Iterable[Reading]:
        return self._rates.readings(status)

    def degradations(self) -> Iterable[Degradation]:
        return [one for watcher in (self._rates, self._ranking) if watcher for one in watcher.degradations()]

    def to_state(self) -> State:
        if self._watch.is_done and self._ranking is None:
            return self._rates.to_state() | {"ranking": None}
        own = {
            "watch": self._watch.to_state(),
            "watcher": self._ranking and self._ranking.to_state(),
            "counts": [self._count, self._start, self._ranked],
            "classes": self._classes,
            "cut": self._cut and list(self._cut),
        }
        return self._rates.to_state() | {"ranking": own}

    def restore(self, state: State) -> None:
        self._rates.restore(state)
        own = state.get("ranking", {})
        self._watch.is_done = own is None
        if own:
            self._watch.restore(own["watch"])
            (self._count, self._start, self._ranked), self._classes = own["counts"], own["classes"]
            if own["watcher"]:
                self._ranking = self._ranking_watcher(Cut(*own["cut"]))
                self._ranking.restore(own["watcher"])

    def _codes(self, batch: Observations, rows: Ints) -> Ints:
        """Label and prediction as 0 and 1, up to the first pair with a third class."""
        if not len(rows) or len(self._classes) > 2:
            return np.empty((0, 2), np.int64)
        values = self._rates.classes.of(np.column_stack([batch.label[rows], batch.prediction[rows]])).ravel()
        is_new = ~np.isin(values, self._classes)
        while is_new.any() and len(self._classes) <= 2:
            place = int(is_new.argmax())
            self._classes.append(float(values[place]))
            is_new &= values != values[place]
        known = values[: place // 2 * 2] if len(self._classes) > 2 else values
        return np.array(known != self._classes[0], np.int64).reshape(-1, 2)

    def _rank(self, batch: Observations, rows: Ints, every: float) -> list[Finding]:
        if self._ranking is None or self._cut is None:
            return []
        rows = rows[~np.isnan(batch.score[rows])]
        if not len(rows):
            return []
        flags, label, prediction = np.zeros_like(batch.flags), batch.label.copy(), batch.prediction.copy()
        flags[rows] = PAIR
        label[rows] = self._rates.classes.of(np.column_stack([label[rows], prediction[rows]]))[:, 0]
        ranked, other = self._classes[self._ranked], self._classes[1 - self._ranked]
        prediction[rows] = np.where(self._cut.passes(batch.score[rows]), ranked, other)
        return [
            replace(
                found,
                index=found.index + self._start,
                change_index=found.change_index + self._start,
                details=found.details | {"method": "ranking", "threshold": self._cut.value},
            )
            for found in self._ranking.observe(
                replace(batch, flags=flags, label=label, prediction=prediction), every
            )
        ]

    def _blindness(self, batch: Observations, row: int, index: int) -> list[Finding]:
        """A ranking that has begun goes on, so that no alarm of its own is left without an end."""
        time, code, cut = int(batch.time[row]), self._watch.unpredicted, self._watch.cut
        if code is None:
            return [sees_again(row=row, index=index, time=time)]
        name = short(batch.name_of(self._classes[code]))
        remedy = "check the model's cut, or send its `score` so that the ranking can be watched"
        if cut is not None:
            self._ranking, self._start, self._ranked = self._ranking_watcher(cut), index + 1, code
            remedy = (
                "set `threshold` to the cut that the model's users apply; "
                f"until then the scores' ranking is watched, at a cut of {amount(cut.value)}"
            )
        reason = f'class "{name}" is all but never predicted, so its recall cannot fall'
        return [blind("never_predicted", reason, remedy, row=row, index=index, time=time)]

    def _ranking_watcher(self, cut: Cut) -> RatesWatcher:
        self._cut, context = cut, self._context
        model = f"{context.model} at a cut of {amount(cut.value)}"
        return RatesWatcher(replace(context, model=model, config=replace(context.config, reference=None)))
