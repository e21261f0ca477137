import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from driftwire_models.arrays import Codes, Floats, Ints, State
from driftwire_models.calendar import Change
from driftwire_models.joint._base import RowDetector
from driftwire_models.joint._diagnosis import Diagnosis, What, diagnose, project, share_of
from driftwire_models.joint._history import History
from driftwire_models.joint._space import CLUSTER, MEASURES, Singles, Space
from driftwire_models.joint._story import Kind, Story
from driftwire_models.lifecycle import TimeScales

_FIT = 1000
_LEAST_FIT = 200
_RECENT = 256
_LEVELS = ((1, _RECENT), (16, 128))
_EXAMPLES = 5
_SATURATED = 0.7
"""With this share of the vectors in an outermost bin, a further move would go unseen."""


@dataclass(frozen=True, slots=True)
class EmbeddingChange:
    kind: Kind
    """`drift`; a provisional `warning`, which the clock may explain; or an end: `returned` or `stayed`."""
    index: int
    change_index: int
    """The row that decided it, and the estimated first row of the change, both counted from 0."""
    change_time: int
    what: What
    before: float
    after: float
    """For `mix` the share of `cluster`, and for `new_region` that of vectors unlike any of the reference.
    For `mean` the distance from the reference's mean, in standard deviations, and for `spread` the typical
    distance from it as a multiple of the reference's."""
    cluster: int | None
    clusters_before: tuple[float, ...]
    clusters_after: tuple[float, ...]
    distance: float
    """The share of rows whose code would have to move (total variation), in the code that raised it."""
    examples: tuple[int, ...]
    """The indexes of a few recent rows that are typical of the change."""
    example_ids: tuple[str, ...]
    by_calendar: bool
    """Whether `before` is what was expected at this time, and not the level before the change."""


class EmbeddingDrift(RowDetector):
    """Watches a stream of vectors as one thing, and says what moved.

    The first vectors are fitted with principal components and k-means. Each later one becomes four codes:
    its nearest cluster, its distances from the mean within and outside the components, and how far it lies
    along the way that the mean has lately moved. SLWE watches the codes' shares, and they tell one story.

    >>> rng = np.random.default_rng(0)
    >>> topics = rng.normal(size=(9, 64))
    >>> topic = np.where((np.arange(6000) >= 4000) & (rng.random(6000) < 0.1), 8, rng.integers(8, size=6000))
    >>> changes = EmbeddingDrift().update_many(topics[topic] + rng.normal(size=(6000, 64)) / 2)
    >>> changes[0].kind, changes[0].what, 4000 < changes[0].index < 4200
    ('drift', 'new_region', True)
    >>> set(topic[list(changes[0].examples)].tolist())
    {8}

    Args:
        false_alarm_every: Rows between false alarms on a stable stream, at the least.
        reference: The first rows, which raise no alarm. By default 1,000 are fitted and 256 more are counted.
        min_change: The least change of a code's share worth reporting. By default 0.02, less for a rare one.
        timezone: With this and `times`, a cyclic stream is compared with the same time of earlier days.
        scales: `hold`, the rows after which a change has stayed (2,000), and `memory` (a million).
    """

    _model = "EmbeddingDrift"

    def __init__(
        self,
        false_alarm_every: float = 1_000_000,
        *,
        reference: int | None = None,
        min_change: float | None = None,
        timezone: str | None = None,
        scales: TimeScales | None = None,
    ) -> None:
        super().__init__(false_alarm_every, reference, min_change, timezone, scales)
        self._begin()

    def _begin(self) -> None:
        self._dimensions = 0
        self.projection: tuple[Floats, Floats] | None = None
        """Rows from before and from after the latest drift, on the two axes that best tell them apart."""
        self._relearn()

    def _relearn(self) -> None:
        self._sample: list[Singles] = []
        self._space: Space | None = None
        self._alarms = None
        self._history = History(_LEVELS, np.zeros((0, 0), np.float32))
        self._ids: list[str | None] = []
        self._counts = np.zeros((MEASURES, 0), np.int64)
        """Of each code, since the fit or the latest change that stayed."""
        self.cluster_counts = np.zeros(0, np.int64)
        """The rows of each cluster since the fit."""
        self._story = Story()
        self._told: EmbeddingChange | None = None

    @property
    def is_open(self) -> bool:
        """Whether a drift has been told and has not yet ended."""
        return self._story.is_open

    @property
    def clusters(self) -> Floats:
        """Each cluster's share of the last few hundred rows. The reference's largest comes first."""
        if self._space is None or not self._history.count:
            return np.zeros(0)
        recent = self._history.between(self._history.count - 2 * _RECENT, self._history.count)
        return np.bincount(recent[:, CLUSTER].astype(np.int64), minlength=self._space.widths[CLUSTER]) / len(
            recent
        )

    def update(self, vector: Any) -> list[EmbeddingChange]:
        return self.update_many([vector])

    def update_many(
        self, vectors: Any, times: Any = None, ids: Sequence[str | None] | None = None
    ) -> list[EmbeddingChange]:
        """Take a matrix. NaN stands for the reference's mean. `times` are datetime64, or microseconds."""
        if not len(vectors):
            return []
        rows = self._matrix(vectors)
        if ids is not None and len(ids) != len(rows):
            raise ValueError(f"ids must hold one id for each of the {len(rows)} rows, not {len(ids)}")
        times = self._times(times, len(rows))
        names: list[str | None] = [None] * len(rows) if ids is None else list(ids)
        self._dimensions, first = rows.shape[1], self._count
        changes: list[EmbeddingChange] = []
        while (done := self._count - first) < len(rows):
            if self._space is None:
                self._collect(rows[done:])
            else:
                changes += self._watch(self._space, rows[done:], times[done:], names[done:])
        return changes

    def close(self) -> EmbeddingChange | None:
        """The end of the open drift, if there is one, for a caller that stops here."""
        if not self.is_open or self._told is None:
            return None
        return replace(self._told, kind="stayed", index=self._count - 1, examples=(), example_ids=())

    def to_state(self) -> State:
        return super().to_state() | {
            "dimensions": self._dimensions,
            "projection": self.projection and [side.copy() for side in self.projection],
            "sample": np.concatenate(self._sample) if self._sample else None,
            "space": self._space and self._space.to_state(),
            "history": self._history.to_state(),
            "ids": list(self._ids),
            "counts": self._counts.copy(),
            "cluster_counts": self.cluster_counts.copy(),
            "story": asdict(self._story),
            "told": self._told and asdict(self._told),
        }

    def _restore(self, state: State) -> None:
        alarms = self._alarms
        self._begin()
        self._alarms, self._dimensions = alarms, state["dimensions"]
        if state["projection"]:
            self.projection = np.array(state["projection"][0]), np.array(state["projection"][1])
        self._sample = [] if state["sample"] is None else [np.array(state["sample"], np.float32)]
        self._space = state["space"] and Space.from_state(state["space"])
        self._history.restore(state["history"])
        self._ids, self._counts = list(state["ids"]), np.array(state["counts"], np.int64)
        self.cluster_counts = np.array(state["cluster_counts"], np.int64)
        self._story = Story(**state["story"])
        if told := state["told"]:
            fields: State = {name: tuple(v) if isinstance(v, list) else v for name, v in told.items()}
            self._told = EmbeddingChange(**fields)

    def _matrix(self, vectors: Any) -> Singles:
        try:
            with np.errstate(over="ignore"):
                rows: Singles = np.ascontiguousarray(vectors, np.float32)
        except (TypeError, ValueError) as error:
            raise ValueError(f"vectors must be equally long lists of numbers: {error}") from None
        if rows.ndim != 2 or not rows.shape[1]:
            raise ValueError(f"vectors must be a matrix with a row for each, not of shape {rows.shape}")
        if self._dimensions not in (0, rows.shape[1]):
            raise ValueError(
                f"vectors have had {self._dimensions} dimensions, and these have {rows.shape[1]}"
            )
        return rows if rows.flags.writeable else rows.copy()

    def _collect(self, rows: Singles) -> None:
        room = self._fit_size(_LEAST_FIT, _FIT) - sum(map(len, self._sample))
        self._sample.append(np.where(np.isfinite(rows[:room]), rows[:room], np.float32(np.nan)))
        self._count += len(self._sample[-1])
        if len(rows) >= room:
            self._space, self._sample = Space.fit(np.concatenate(self._sample)), []
            self._start_alarms(self._space.widths)
            self.cluster_counts = np.zeros(self._space.widths[CLUSTER], np.int64)
            self._history = History(_LEVELS, np.zeros((0, MEASURES + self._space.basis.shape[1]), np.float32))
            self._counts = np.zeros((MEASURES, max(self._space.widths)), np.int64)

    def _watch(
        self, space: Space, rows: Singles, times: Ints, ids: list[str | None]
    ) -> list[EmbeddingChange]:
        """Takes all the rows, or those up to a change after which it learns anew."""
        assert self._alarms is not None
        measures = space.measure(rows)
        codes, start, told = space.codes(measures), 0, []
        self._alarms.false_alarm_every = self._budget * MEASURES
        for change in self._alarms.update(codes, times):
            part = slice(start, change.row + 1)
            self._remember(measures[part], codes[part], ids[part])
            start = part.stop
            if kind := self._story.take(change, int(times[change.row])):
                told.append(
                    self._ending(kind, space, change)
                    if kind in ("returned", "stayed")
                    else self._told_of(kind, space, change)
                )
            if kind == "stayed" and self._is_saturated(space):
                self._relearn()
                return told
            if kind == "stayed":
                self._counts = self._counts_of(
                    space.codes(self._history.between(change.change_index, change.index + 1))
                )
        self._remember(measures[start:], codes[start:], ids[start:])
        return told

    def _counts_of(self, codes: Codes) -> Ints:
        width = self._counts.shape[1]
        cells = codes + width * np.arange(MEASURES)
        return np.bincount(cells.ravel(), minlength=self._counts.size).reshape(MEASURES, width)

    def _remember(self, measures: Singles, codes: Codes, ids: list[str | None]) -> None:
        self._history.extend(measures)
        counts = self._counts_of(codes)
        self._counts += counts
        self.cluster_counts += counts[CLUSTER, : len(self.cluster_counts)]
        self._ids = (self._ids + ids[-_RECENT:])[-_RECENT:]
        self._count += len(measures)

    def _is_saturated(self, space: Space) -> bool:
        codes = space.codes(self._history.between(self._history.count - _RECENT, self._history.count))
        outermost = (codes == 0) | (codes >= np.array(space.widths) - [1, 2, 2, 1])
        return bool(outermost[:, CLUSTER + 1 :].mean(axis=0).max() > _SATURATED)

    def _told_of(self, kind: Kind, space: Space, change: Change) -> EmbeddingChange:
        count, age = self._history.count, change.index - change.change_index + 1
        before, after = (
            self._history.between(0, change.change_index),
            self._history.between(change.change_index, count),
        )
        before = before if len(before) else after[:1]
        # The counts hold the rows since the change too.
        counted = int(self._counts[CLUSTER].sum())
        since = self._counts_of(space.codes(after)) * (min(age, counted / 2) / len(after))
        usual = np.maximum(self._counts - since, 0) + 0.1
        found = diagnose(space, change, usual / usual.sum(axis=1, keepdims=True), before, after)
        recent = min(len(after), _RECENT)
        places = [
            p
            for p in np.argsort(-found.typical[-recent:], kind="stable")[:_EXAMPLES].tolist()
            if math.isfinite(found.typical[p - recent])
        ]
        told = self._change(kind, change, found, [place - recent for place in sorted(places)])
        if kind == "drift":
            self._told, self.projection = told, project(before, after, found)
        return told

    def _change(self, kind: Kind, change: Change, found: Diagnosis, examples: list[int]) -> EmbeddingChange:
        """`examples` count back from the latest row, which is -1."""
        return EmbeddingChange(
            kind=kind,
            index=self._first + change.index,
            change_index=self._first + change.change_index,
            change_time=change.change_time,
            what=found.what,
            before=found.before,
            after=found.after,
            cluster=found.cluster,
            clusters_before=tuple(found.clusters_before.tolist()),
            clusters_after=tuple(found.clusters_after.tolist()),
            distance=float(np.abs(change.after - change.before).sum()) / 2,
            examples=tuple(self._count + back for back in examples),
            example_ids=tuple(name for back in examples if (name := self._ids[back]) is not None),
            by_calendar=change.by_calendar,
        )

    def _ending(self, kind: Kind, space: Space, change: Change) -> EmbeddingChange:
        """The drift's measure, as it is now."""
        assert self._told is not None
        count = self._history.count
        rows = self._history.between(max(count - _RECENT // (2 if kind == "returned" else 1), 0), count)
        now = share_of(self._told.what, self._told.cluster, space, rows)
        ending = replace(self._told, kind=kind, index=self._first + change.index, examples=(), example_ids=())
        return replace(ending, after=now, clusters_after=tuple(self.clusters.tolist()))
