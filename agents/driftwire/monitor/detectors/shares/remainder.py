"""Watches the other values of a number that one value fills, as zero fills a column of claims.

The column's own bins show that value's share and little else. So the remainder is a column too, binned by
its own quantiles, in which a change is as plain as if the remainder were all there is.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from driftwire.monitor.contracts import FEATURES, Finding, Observations, State
from driftwire.monitor.detectors.blindness import blind, sees_again
from driftwire.monitor.detectors.protocol import Context, Watcher
from driftwire.monitor.detectors.shares.derived import DerivedShares
from driftwire.monitor.detectors.shares.watcher import Begun, SharesWatcher
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.wording import listing, short
from driftwire.values import Floats, Ints, is_text, number_name
from driftwire_models.coding import dominant_values

_WARM_UP = 64
"""Values of the remainder. At 1% of the records, the usual 256 would take 25,600 of them."""
_STRICTER = 3
"""Remainders hold at most 30% of the records, so this keeps their false alarms to a tenth of the budget."""
_FILLED = 0.8
"""The share of a feature without bins that one value must have for the others to be watched apart."""
_EXACT_BELOW = 2.0**53


class _RemainderShares(SharesWatcher):
    """Its columns are named as a sentence would name them."""

    def _what(self, column: int) -> str:
        return f"{self._names[column]} of {self._model}"


class SharesAndRemainders(Watcher):
    def __init__(self, context: Context, stream: int) -> None:
        self._stream, self._config = stream, context.config
        self._whole = SharesWatcher(context, stream)
        self._remainders = DerivedShares(context, _RemainderShares, _WARM_UP)
        self._dominant: dict[str, tuple[int, Floats]] = {}
        """By subject: its column of the stream, and the values that fill it."""
        self._fillers: dict[str, float] = {}
        """The value that fills each feature whose sample had so few others that it was given categories."""
        self._subjects: dict[str, str] = {}
        """By the name of each remainder."""
        self._open: dict[str, list[bool]] = {}
        """For those subjects, whether the whole and the remainder have an alarm open."""
        self._inexact: list[str] = []
        """Features of whole numbers too large for a float to tell apart."""
        self._forgotten: list[str] = []

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        position = self._whole.position
        rows, values = self._whole.columns_of(batch)
        findings = self._whole.observe_columns(batch, rows, values, batch.feature_names, false_alarm_every)
        notices = [
            sees_again(
                row=int(rows[0]), index=position, time=int(batch.time[rows[0]]), part=f"feature {name}"
            )
            for name in self._forgotten
        ]
        self._forgotten = []
        starts = {}
        for begun in self._whole.take_begun():
            notices += self._check_exactness(begun, batch, int(rows[begun.position - 1 - position]))
            self._note_filler(begun)
            if self._find_dominant(begun.name):
                starts[begun.name] = begun
        if self._dominant:
            self._add_remainders(values, position, starts)
            every = false_alarm_every * _STRICTER
            findings = self._merged(findings, self._observe_remainders(batch, rows, values, position, every))
        return findings + notices

    def maintain(self) -> None:
        self._stop(self._whole.renew_bins())
        if self._remainders.watcher:
            self._remainders.watcher.maintain()

    def forget(self, features: Collection[str]) -> None:
        if self._stream == FEATURES:
            self._whole.forget(features)
            self._stop(features)

    def describe(self, status: ModelStatus, brief: bool = False) -> None:
        self._whole.describe(status, brief)
        if any(remainder for _, remainder in self._open.values()):
            status.phases["slwe"] = "drifted"

    def to_state(self) -> State:
        return self._whole.to_state() | {
            "remainders": self._remainders.to_state(),
            "subjects": self._subjects,
            "fillers": self._fillers,
            "open": self._open,
            "inexact": [self._inexact, self._forgotten],
        }

    def restore(self, state: State) -> None:
        self._whole.restore(state)
        self._remainders.restore(state.get("remainders", {}))
        self._subjects, self._open = state.get("subjects", {}), state.get("open", {})
        self._fillers = state.get("fillers", {})
        self._inexact, self._forgotten = state.get("inexact", ([], []))
        for name in self._whole.subjects():
            self._find_dominant(name)

    def _note_filler(self, begun: Begun) -> None:
        if self._stream == FEATURES and not len(self._whole.bins_of(begun.name)[1]):
            values, counts = np.unique(begun.sample, return_counts=True)
            if len(values) > 2 and not is_text(values).any() and counts.max() >= _FILLED * counts.sum():
                self._fillers[begun.name] = float(values[counts.argmax()])

    def _find_dominant(self, subject: str) -> bool:
        source, edges = self._whole.bins_of(subject)
        dominant = dominant_values(edges, self._config.slwe.bins)
        if subject in self._fillers:
            dominant = np.array([self._fillers[subject]])
        if len(dominant) and not self._config.slwe.paper:
            self._dominant[subject] = source, dominant
            self._open.setdefault(subject, [False, False])
        return subject in self._dominant

    def _name(self, subject: str) -> str:
        values = listing([number_name(value) for value in self._dominant[subject][1].tolist()])
        what = f"feature {short(subject)}" if self._stream == FEATURES else f"the {subject}s"
        name = f"the values other than {values} in {what}"
        # Two long names may be cut to the same.
        return name if self._subjects.get(name, subject) == subject else name.replace(short(subject), subject)

    def _add_remainders(self, values: Floats, position: int, begun: dict[str, Begun]) -> None:
        """A constant has no remainder, so each waits for its first value."""
        added = []
        watched = {subject for name, subject in self._subjects.items() if self._remainders.is_active(name)}
        for subject in self._dominant.keys() - watched:
            source, dominant = self._dominant[subject]
            start = begun[subject].position if subject in begun else position
            seed = _without(begun[subject].sample, dominant) if subject in begun else np.empty(0)
            seed = seed[~np.isnan(seed)]
            later = np.flatnonzero(~np.isnan(_without(values[start - position :, source], dominant)))
            if len(seed) or len(later):
                added.append((start if len(seed) else start + int(later[0]), source, subject, seed))
        for start, source, subject, seed in sorted(added, key=lambda one: (one[0], not len(one[3]), one[1])):
            name = self._name(subject)
            self._subjects[name] = subject
            place = self._remainders.add(name, source, start)
            assert self._remainders.watcher is not None
            self._remainders.watcher.seed(place, seed)

    def _observe_remainders(
        self, batch: Observations, rows: Ints, values: Floats, position: int, every: float
    ) -> list[Finding]:
        names = self._remainders.names
        if not names:
            return []
        others = values[:, self._remainders.sources]
        for place, name in enumerate(names):
            if self._subjects[name] in self._dominant:
                others[:, place] = _without(others[:, place], self._dominant[self._subjects[name]][1])
        found = self._remainders.observe(batch, rows, others, position, every)
        return [replace(finding, subject=self._subjects[finding.subject]) for finding in found]

    def _merged(self, of_whole: list[Finding], of_remainders: list[Finding]) -> list[Finding]:
        """A subject has one alarm, which is open while either of its two columns has one."""
        kept = []
        both = [*((0, finding) for finding in of_whole), *((1, finding) for finding in of_remainders)]
        for side, finding in sorted(both, key=lambda pair: pair[1].row):
            is_open = self._open.get(finding.subject) if finding.detector == "slwe" else None
            if is_open and finding.kind != "warning":
                is_open[side] = finding.kind == "drift"
            if not (is_open and is_open[1 - side]):
                kept.append(finding)
        return kept

    def _stop(self, subjects: Collection[str]) -> None:
        self._remainders.stop([name for name, subject in self._subjects.items() if subject in subjects])
        for subject in subjects:
            self._dominant.pop(subject, None)
            self._fillers.pop(subject, None)
            self._open.pop(subject, None)
            if subject in self._inexact:
                self._inexact.remove(subject)
                self._forgotten.append(subject)

    def _check_exactness(self, begun: Begun, batch: Observations, row: int) -> list[Finding]:
        """Huge whole numbers that repeat are codes, and codes that are close are read as one number."""
        sample = begun.sample
        is_huge = ((np.abs(sample) >= _EXACT_BELOW) & (np.abs(sample) < 2.0**64)).all()
        if self._stream != FEATURES or not is_huge or 2 * len(np.unique(sample)) > len(sample):
            return []
        self._inexact.append(begun.name)
        notice = blind(
            "inexact_codes",
            "its values are too large to be told apart as numbers",
            "list it under `categorical`",
            row=row,
            index=begun.position - 1,
            time=int(batch.time[row]),
            part=f"feature {begun.name}",
        )
        return [notice]


def _without(values: Floats, dominant: Floats) -> Floats:
    return np.where((values[:, None] == dominant).any(axis=1), np.nan, values)
