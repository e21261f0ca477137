"""Spells a classifier's labels as its predictions are spelt, or says that no detector can compare the two."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from driftwire.config.schema import ModelConfig, Task
from driftwire.monitor.contracts import PAIR, Finding, Observations, State
from driftwire.monitor.detectors.blindness import blind, is_about_blindness, sees_again
from driftwire.monitor.feed.fault import fault
from driftwire.monitor.task import is_whole, look_like_scores, sample_size
from driftwire.monitor.watch.batches import stretch
from driftwire.monitor.wording import short
from driftwire.values import TEXT_FLOOR, Floats, is_text
from driftwire_models.matching import Match, aliases_by_name, match_classes, one_spelling, orphans
from driftwire_models.sampling import FirstRows

_LONGEST_SAMPLE = 1600
_MOST_NAMES = 2000
_MANY_CLASSES = 50
"""So many that are spelt alike settle the matter, and the rare ones need not be followed."""
_SHOWN = 6
_NOTABLE = 0.05
"""The share of pairs whose new spelling makes the detectors' references worthless."""
_LEAST_UNLABELLED = 100
_SOME = "some classes"


class Verdict(NamedTuple):
    """Its findings are for the batch's last row. Those about blindness have yet to be given a detector."""

    endings: list[Finding]
    notices: list[Finding]
    is_new_reading: bool
    """What the detectors have learned from earlier pairs is wrong."""


class LabelMatch:
    """The first pairs give a verdict. After it, only a class that was never seen can call for another.

    A batch must end at `rows_until_news`. Pass it to `learn_names`, then to the detectors through
    `as_pairs`, and last to `judge`.
    """

    def __init__(self, model: str, config: ModelConfig) -> None:
        self._model, self._config = model, config
        self.count = 0
        self.restart()

    def restart(self) -> None:
        self._sample: FirstRows | None = FirstRows(sample_size(self._config.reference), 3)
        """Label, prediction and score, while a verdict is due."""
        self._size = self._sample.size
        self._mode = "sampling"
        """Then `classes`, `scores`, `blind`, or `off` where there is nothing to match."""
        self._labels: dict[float, str] = {}
        self._predictions: dict[float, str] = {}
        self._aliases: dict[str, str] = {}
        self._learned: dict[str, str] = {}
        self._is_proven = self._is_told = False
        self._unmatched: list[str] = []
        self._index()

    @property
    def is_blind(self) -> bool:
        return self._mode == "blind"

    def learn_reference(self, batches: Iterable[Observations], task: Task | None) -> list[Finding]:
        """Returns what was said about blindness. A new spelling is told on the first live row."""
        notices: list[Finding] = []
        for batch in batches:
            start = 0
            while start < len(batch.flags):
                part = stretch(batch, start, self.rows_until_news(batch, start, len(batch.flags)))
                self.learn_names(part)
                if verdict := self.judge(part, task):
                    notices += verdict.endings + verdict.notices
                start += len(part.flags)
        self.count, self._is_told = 0, False
        return [replace(notice, index=0) for notice in notices if is_about_blindness(notice)]

    def rows_until_news(self, batch: Observations, start: int, stop: int) -> int:
        """`stop`, or less if a sample is complete or a new class shows before it."""
        if self._mode == "off":
            return stop
        rows = start + np.flatnonzero(batch.flags[start:stop] & PAIR)
        if self._sample is not None and len(rows) >= self._sample.room:
            rows = rows[: self._sample.room]
            stop = int(rows[-1]) + 1
        for known, column in self._followed(batch):
            if not (is_known := np.isin(column[rows], list(known))).all():
                stop = min(stop, int(rows[is_known.argmin()]) + 1)
        return stop

    def learn_names(self, batch: Observations) -> list[Finding]:
        """A new label is respelt from its first row on, which is this batch's last."""
        notices = [] if self._is_told or not self._aliases else [self._matched(batch, 0, self.count)]
        if not batch.flags[-1] & PAIR:
            return notices
        news = [
            (known, float(column[-1])) for known, column in self._followed(batch) if column[-1] not in known
        ]
        if not news:
            return notices
        label = float(batch.label[-1])
        is_new_label = label not in self._labels
        for known, value in news:
            known[value] = batch.name_of(value)
        if is_new_label and label in self._labels and (alias := self._alias_of(self._labels[label])):
            self._aliases[self._labels[label]] = alias
        self._index()
        if self._sample is None and self._is_in_doubt():
            # It begins with the next batch, since this one's earlier rows depend on where it was cut.
            self._sample, self._skips_batch = FirstRows(self._size, 3), True
        if self._is_told or not self._aliases:
            return notices
        return [self._matched(batch, len(batch.flags) - 1, self.count + len(batch.rows(PAIR)) - 1)]

    def as_pairs(self, batch: Observations) -> Observations:
        """The batch for a detector that compares labels with predictions."""
        if self._mode == "blind":
            return replace(batch, flags=batch.flags & ~np.uint16(PAIR))
        if not len(self._from):
            return batch
        places = np.minimum(np.searchsorted(self._from, batch.label), len(self._from) - 1)
        label = np.where(self._from[places] == batch.label, self._to[places], batch.label)
        names, name_of = self._class_names, batch.name_of
        return replace(batch, label=label, name_of=lambda value: names.get(value) or name_of(value))

    def judge(self, batch: Observations, task: Task | None) -> Verdict | None:
        self.count += int(np.count_nonzero(batch.flags & PAIR))
        if self._sample is None or self._skips_batch:
            self._skips_batch = False
            return None
        rows = batch.rows(PAIR)
        pairs = np.column_stack([batch.label[rows], batch.prediction[rows], batch.score[rows]])
        self._sample.take(pairs)
        if self._mode in ("sampling", "blind"):
            # Names are kept at once, because labels may be so slow that the first are forgotten by the last.
            for known, column in ((self._labels, pairs[:, 0]), (self._predictions, pairs[:, 1])):
                known |= {v: batch.name_of(v) for v in column.tolist() if v >= TEXT_FLOOR and v not in known}
        if self._sample.room:
            return None
        sample, self._sample = self._sample.release(), None
        if task == "regression":
            self._turn_off()
            return None
        verdict = self._verdict(sample, batch)
        self._size = min(2 * self._size, _LONGEST_SAMPLE)
        if self._is_proven and len(self._labels) > _MANY_CLASSES and not (self._aliases or self._unmatched):
            self._turn_off()
        elif self._mode == "blind" or self._is_in_doubt():
            self._sample = FirstRows(self._size, 3)
        return verdict

    def to_state(self) -> State:
        return {
            "mode": self._mode,
            "sample": [self._size, None if self._sample is None else self._sample.rows],
            "names": [list(self._labels.items()), list(self._predictions.items())],
            "aliases": [self._aliases, self._learned],
            "is_proven": self._is_proven,
            "is_told": self._is_told,
            "unmatched": self._unmatched,
        }

    def restore(self, state: State) -> None:
        self._mode, (self._size, rows) = state["mode"], state["sample"]
        self._sample = None
        if rows is not None:
            self._sample = FirstRows(self._size, 3)
            self._sample.rows = rows
        self._labels, self._predictions = map(dict, state["names"])
        self._aliases, self._learned = state["aliases"]
        self._is_proven, self._unmatched = state["is_proven"], state["unmatched"]
        self._is_told = state["is_told"]
        self._index()

    def _turn_off(self) -> None:
        self.restart()
        self._mode, self._sample = "off", None

    def _followed(self, batch: Observations) -> list[tuple[dict[float, str], Floats]]:
        """The columns in which a new class matters, each with the classes that it has had."""
        if (
            self._mode not in ("classes", "scores")
            or len(self._labels) + len(self._predictions) >= _MOST_NAMES
        ):
            return []
        both = [(self._labels, batch.label), (self._predictions, batch.prediction)]
        return both if self._mode == "classes" else both[:1]

    def _alias_of(self, label: str) -> str | None:
        labels = list(self._labels.values())
        if self._mode == "scores":
            return one_spelling(labels).get(label)
        return self._learned.get(label) or aliases_by_name(labels, set(self._predictions.values())).get(label)

    def _is_in_doubt(self) -> bool:
        if self._mode != "classes":
            return False
        lost, stray = orphans(self._labels.values(), set(self._predictions.values()), self._aliases)
        return bool(
            self._unmatched or (lost and (stray or self._learned)) or (stray and self._is_all_folded())
        )

    def _is_all_folded(self) -> bool:
        """With a `threshold`, every label but `positive_class` is read as the other class."""
        config = self._config
        is_folding = config.threshold is not None and isinstance(config.positive_class, str)
        return is_folding and len(self._labels) == 1 and config.positive_class not in self._labels.values()

    def _index(self) -> None:
        """The aliases as codes. A class that is only a number takes its label's name, if that is a word."""
        self._skips_batch = False
        codes = {name: code for known in (self._labels, self._predictions) for code, name in known.items()}
        pairs = sorted(
            (codes[label], codes[name] if name in codes else float(name))
            for label, name in self._aliases.items()
        )
        self._from, self._to = np.array(pairs).reshape(-1, 2).T
        self._class_names = {
            new: self._labels[old]
            for old, new in reversed(pairs)
            if old >= TEXT_FLOOR > new and new not in self._labels
        }

    def _verdict(self, sample: Floats, batch: Observations) -> Verdict:
        for known, column in ((self._labels, sample[:, 0]), (self._predictions, sample[:, 1])):
            for value in column.tolist() if len(known) < _MOST_NAMES else ():
                known[value] = known.get(value) or batch.name_of(value)
        labels = [self._labels.get(value) or batch.name_of(value) for value in sample[:, 0].tolist()]
        predictions = [
            self._predictions.get(value) or batch.name_of(value) for value in sample[:, 1].tolist()
        ]
        was_blind, old = self._mode == "blind", self._aliases
        if self._mode != "classes" and self._are_scores(sample, labels):
            self._mode, self._predictions = "scores", {}
            match = Match(one_spelling(self._labels.values()))
        else:
            match = match_classes(
                Counter(zip(labels, predictions, strict=True)),
                self._labels.values(),
                self._predictions.values(),
                learned=self._learned,
                is_proven=self._is_proven,
                are_places=self._are_places(sample),
            )
            self._mode = "blind" if match.is_blind else "classes"
        known_labels, known_predictions = set(self._labels.values()), set(self._predictions.values())
        self._aliases = {
            label: name
            for label, name in match.aliases.items()
            if label in known_labels
            and (name in known_predictions | known_labels or name.lstrip("-").isdigit())
        }
        self._learned, self._is_proven = match.learned, match.is_proven
        notices = self._blindness(match, sample, batch, was_blind)
        if match.is_blind:
            self._labels, self._predictions = {}, {}
        self._index()
        respelt = sum(old.get(label) != self._aliases.get(label) for label in labels)
        is_notable = respelt >= _NOTABLE * len(labels) or (old != self._aliases and len(self._labels) <= 3)
        if self._aliases and (is_notable or not self._is_told):
            notices.append(self._matched(batch, len(batch.flags) - 1, self.count - 1))
        endings = [notice for notice in notices if notice.kind == "settled"]
        return Verdict(
            endings,
            [notice for notice in notices if notice not in endings],
            is_notable or was_blind != match.is_blind,
        )

    def _are_scores(self, sample: Floats, labels: list[str]) -> bool:
        twins = one_spelling(dict.fromkeys(labels))
        classes = np.unique([twins.get(label, label) for label in labels], return_inverse=True)[1]
        return look_like_scores(sample[:, 1], classes.astype(float))

    def _are_places(self, sample: Floats) -> bool:
        has_scores = self._config.threshold is not None or not np.isnan(sample[:, 2]).all()
        are_numbers = not is_text(sample[:, 1]).any() and is_whole(sample[:, 1])
        return has_scores and are_numbers and bool(is_text(sample[:, 0]).all())

    def _blindness(self, match: Match, sample: Floats, batch: Observations, was_blind: bool) -> list[Finding]:
        row, index, time = len(batch.flags) - 1, self.count - 1, int(batch.time[-1])
        notices = [sees_again(row=row, index=index, time=time)] if was_blind and not match.is_blind else []
        labels, predictions = match.unmatched
        remedy, part = f"map the labels with `label_map`{_example(match)}", None if match.is_blind else _SOME
        reason = f"its labels ({_some(labels)}) are not spelt as its predictions ({_some(predictions)})"
        if match.is_blind and not is_whole(sample[:, 1]):
            reason = f"its predictions are scores, while its labels ({_some(labels)}) are not two classes"
            remedy = "set `positive_class` and `threshold`, or map the labels with `label_map`"
        elif self._is_all_folded() and np.count_nonzero(sample[:, 0] != sample[:, 1]) >= _LEAST_UNLABELLED:
            labels = list(self._labels.values())
            reason = f'no label has been "{short(str(self._config.positive_class))}", the `positive_class`'
        if labels:
            self._unmatched = [] if match.is_blind else labels
            notices.append(blind("labels_differ", reason, remedy, row=row, index=index, time=time, part=part))
        elif self._unmatched and not self._is_still_unmatched():
            self._unmatched = []
            notices.append(sees_again(row=row, index=index, time=time, part=_SOME))
        return notices

    def _is_still_unmatched(self) -> bool:
        lost, stray = orphans(self._unmatched, set(self._predictions.values()), self._aliases)
        return bool(lost and stray) or self._is_all_folded()

    def _matched(self, batch: Observations, row: int, index: int) -> Finding:
        self._is_told = True
        pairs = _some(f"{short(label)} as {short(name)}" for label, name in sorted(self._aliases.items()))
        finding = fault(
            "label_spelling",
            "warning",
            f"Labels of {self._model} are read as its predictions are spelt ({pairs})",
            row=row,
            index=index,
            began=(index, int(batch.time[row])),
            before=None,
            after=None,
            advice="if that is wrong, set `label_map`",
        )
        shown = dict(sorted(self._aliases.items())[: 10 * _SHOWN])
        return replace(finding, worse=None, details=finding.details | {"label_map": shown})


def _some(names: Iterable[str]) -> str:
    every = sorted(names)
    more = f" and {len(every) - _SHOWN:,} more" if len(every) > _SHOWN else ""
    return ", ".join(map(short, every[:_SHOWN])) + more


def _example(match: Match) -> str:
    entries = [f"{short(label)}: {short(name)}" for label, name in sorted(match.guess.items())]
    return f", probably {{{', '.join(entries)}}}" if 0 < len(entries) <= _SHOWN else ""
