import math
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np

from driftwire_models.arrays import Floats, Ints
from driftwire_models.means import Change, Evidence, Jump, MeanDetector, numbers
from driftwire_models.performance._results import BAND, MOVED, TRUSTED_LABELS, Estimate, Movement
from driftwire_models.performance._trees import BLOCK, Bins, Bytes, LossTrees
from driftwire_models.performance._waiting import WaitingRecords

_SAMPLE = 256
_WARM_UP = 512
_MIN_CHANGE = 0.1
_FEWEST, _WINDOW = 32, 4096
# After this many labels the trees change slowly, and one record in 16 keeps them current.
_MATURE_LABELS, _MATURE_RATE = 65_536, 1 / 16
_LARGEST = 1e100


class ErrorEstimator(MeanDetector):
    """Estimates a regression's RMSE from its features, without their labels, and signals when it rises.

    Small boosted trees learn the squared error from earlier labels, however late those come. They see a move
    towards inputs on which the model was always worse. They cannot see labels change for the same inputs, and
    beyond the range of the labelled inputs they repeat what held at its edge: `Drifter` is for that.

    >>> rng = np.random.default_rng(0)
    >>> x = np.concatenate([rng.uniform(0, 4, 8000), rng.uniform(3, 4, 1000)])
    >>> labels = x[:8000] * rng.normal(size=8000)
    >>> estimator = ErrorEstimator()
    >>> estimator.update_many(x[:8000, None], np.zeros(8000), labels)
    []
    >>> [change] = estimator.update_many(x[8000:, None], np.zeros(1000))
    >>> change.kind, round(change.before), round(estimator.estimate.value * 2) / 2
    ('drift', 2, 3.5)

    NannyML calls this direct loss estimation, and does it in batches.

    Args:
        false_alarm_every: Predictions between false alarms on a stable stream, at the least.
        reference: The first predictions, which raise no alarm. None do before 512 have had an estimate.
        min_change: The least rise worth reporting, as a share of the RMSE. By default 0.1.
        zone: The time zone of daily and weekly cycles, if times are given. None ignores the clock.
        categorical: The columns whose numbers stand for categories.
    """

    _parts: ClassVar[Mapping[str, Any]] = {
        **MeanDetector._parts,
        "_bins": Bins,
        "_trees": LossTrees,
        "_waiting": WaitingRecords,
    }

    def __init__(
        self,
        false_alarm_every: float = 1_000_000,
        *,
        reference: int | None = None,
        min_change: float | None = None,
        zone: str | None = "UTC",
        categorical: Iterable[int] = (),
    ) -> None:
        super().__init__(false_alarm_every, _WARM_UP, min_change, zone, [[1.0, 1.0]])
        self._reference_end = self._reference_length(reference, 0, 0)
        self.categorical = [int(column) for column in categorical]
        self._columns: int | None = None
        self._bins: Bins | None = None
        self._trees, self._waiting = LossTrees(), WaitingRecords()
        self._sample = np.empty((0, 0))
        # The records since the last step of learning.
        self._keys, self._predictions = np.empty(0, np.int64), np.empty(0)
        self._codes = np.empty((0, 0), np.uint8)
        # Labelled records that do not fill a block yet.
        self._labelled, self._squares = np.empty((0, 0), np.uint8), np.empty(0)
        self._unit = 1.0
        """The squared error that 1 stands for in the CUSUMs. It follows the trees, so the level stays."""

    @property
    def labels(self) -> int:
        """How many it has learned from."""
        return self._trees.blocks * BLOCK

    @property
    def is_trusted(self) -> bool:
        """Whether it has learned from 2,000 labels. Until then a rise is a warning."""
        return self.labels >= TRUSTED_LABELS

    @property
    def until_learning(self) -> int:
        """Labels take effect each 512 records: after this many more."""
        return BLOCK - len(self._keys)

    @property
    def estimate(self) -> Estimate | None:
        """The RMSE of the latest 4,096 predictions, or of those since the last jump if they are fewer."""
        cusums = self._cusums
        if cusums.records < _FEWEST:
            return None
        records = min(cusums.level_records, _WINDOW)
        square = self._unit * max(float(cusums.recent_mean(records)[0]), 0.0)
        band = BAND * math.sqrt(self._trees.noise * (1 / records + 2 / min(self.labels, _MATURE_LABELS)))
        value, low, high = (math.sqrt(square * max(1 + side * band, 0)) for side in (0, -1, 1))
        reference = self._rmse(cusums.reference + cusums.season.of_recent(records))
        return Estimate(value, low, high, None if cusums.warming_up else float(reference[0]))

    def update_many(
        self,
        features: Any,
        predictions: Iterable[Any],
        labels: Iterable[Any] | None = None,
        times: Any = None,
        *,
        keys: Any = None,
    ) -> list[Change]:
        """Take records. One without a prediction takes an index and is skipped.

        Args:
            features: A matrix of numbers with a row for each prediction, and NaN where one is missing.
            labels: None or NaN where there is none yet.
            times: Of the predictions, as `datetime64` or in microseconds since 1970.
            keys: Whole numbers that count up, by which `learn` finds the records. By default their indexes.
        """
        predicted = numbers("predictions", predictions)
        values = self._matrix(features, predicted)
        actual = None if labels is None else numbers("labels", labels, len(predicted))
        marks = self._marks(np.arange(self.count, self.count + len(predicted)), times)
        own = marks[:, 0] if keys is None else numbers("keys", keys, len(predicted)).astype(np.int64)
        self.count += len(predicted)
        known, changes = np.flatnonzero(np.abs(predicted) <= _LARGEST), []
        while len(known):
            room = _SAMPLE - len(self._keys) if self._bins is None else self.until_learning
            rows, known = known[:room], known[room:]
            if actual is not None:
                self._waiting.add_labels(own[rows], actual[rows])
            changes += self._take(values[rows], own[rows], marks[rows])
        return changes

    def learn(self, keys: Iterable[int], labels: Iterable[Any]) -> None:
        """Take the late labels of the records with these keys. A sample of the records waits for them."""
        own = numbers("keys", keys).astype(np.int64)
        self._waiting.add_labels(own, numbers("labels", labels, len(own)))

    def movement(self, records: int) -> Movement | None:
        """What became of the estimate in the latest predictions."""
        if self._cusums.warming_up:
            return None
        records = max(records, _FEWEST)
        offset = self._cusums.season.of_recent(records)
        found = self._compare(self._cusums.recent(records).mean(axis=0), records, offset)
        moved = found.distance >= np.maximum(found.least, MOVED * found.error)
        before, after = float(found.before[0]), float(found.after[0])
        return Movement("rmse", before, after, bool(moved[0]), after > before)

    def _matrix(self, features: Any, predicted: Floats) -> Floats:
        """The features, and then the prediction."""
        try:
            matrix = np.asarray(features, np.float64)
        except (TypeError, ValueError):
            raise TypeError("features must be numbers: code each category as one, and list it") from None
        if matrix.ndim != 2 or len(matrix) != len(predicted) or self._columns not in (None, matrix.shape[1]):
            wanted = f"({len(predicted)}, {'columns' if self._columns is None else self._columns})"
            raise ValueError(f"features must have the shape {wanted}, not {matrix.shape}")
        if not all(0 <= column < matrix.shape[1] for column in self.categorical):
            raise ValueError(f"categorical is {self.categorical}, but there are {matrix.shape[1]} columns")
        self._columns = matrix.shape[1]
        return np.column_stack([matrix, predicted])

    def _take(self, values: Floats, keys: Ints, marks: Ints) -> list[Change]:
        self._keys = np.concatenate([self._keys, keys])
        self._predictions = np.concatenate([self._predictions, values[:, -1]])
        if self._bins is None:
            self._sample = np.concatenate([self._sample.reshape(-1, values.shape[1]), values])
            if len(self._sample) == _SAMPLE:
                self._bins = Bins(self._sample, np.isin(np.arange(values.shape[1]), self.categorical))
                self._codes, self._sample = self._bins.encode(self._sample), np.empty((0, 0))
                self._labelled = self._codes[:0]
            return []
        codes = self._bins.encode(values)
        self._codes = np.concatenate([self._codes, codes])
        changes = self._watch(codes, marks) if self._trees.blocks else []
        if not self.until_learning:
            self._learn()
        return changes

    def _watch(self, codes: Bytes, marks: Ints) -> list[Change]:
        changes, cusums = [], self._cusums
        values = self._trees.predict(codes)[:, None] / self._unit
        if not cusums.records:
            cusums.end_warm_up_after(self._reference_end - int(marks[0, 0]))
        while len(values):
            taken = cusums.scan(values[: cusums.until_review], marks)
            if cusums.is_due:
                changes += self._review(marks[taken - 1])
            values, marks = values[taken:], marks[taken:]
        return changes

    def _learn(self) -> None:
        rate = 1.0 if self.labels < _MATURE_LABELS else _MATURE_RATE
        codes, errors = self._waiting.match(self._keys, self._codes, self._predictions, rate)
        self._labelled = np.concatenate([self._labelled, codes])
        self._squares = np.concatenate([self._squares, np.minimum(np.abs(errors), _LARGEST) ** 2])
        if len(self._squares) >= BLOCK:
            level = self._trees.predict(self._codes).mean() / self._unit if self._trees.blocks else 1.0
            while len(self._squares) >= BLOCK:
                self._trees.learn(self._labelled[:BLOCK], self._squares[:BLOCK])
                self._labelled, self._squares = self._labelled[BLOCK:].copy(), self._squares[BLOCK:].copy()
            self._unit = float(self._trees.predict(self._codes).mean() / level)
        self._keys, self._predictions = np.empty(0, np.int64), np.empty(0)
        self._codes = np.empty((0, self._codes.shape[1]), np.uint8)

    def _rmse(self, level: Floats) -> Floats:
        return np.sqrt(self._unit * np.maximum(level, 0))

    def _least(self) -> Floats:
        usual = np.maximum(self._cusums.reference, 1e-9) if self._cusums.reference_records else np.ones(1)
        return usual * ((1 + (self._min_change or _MIN_CHANGE)) ** 2 - 1)

    def _reviewed(self, jump: Jump | None) -> None:
        pass

    def _evidence(self) -> Evidence:
        return self._compare(self._cusums.level, self._cusums.level_records, self._cusums.season.of_level())

    def _compare(self, recent: Floats, records: int, offset: Floats) -> Evidence:
        reference = self._cusums.reference
        before, after = self._rmse(reference + offset), self._rmse(recent + offset)
        harm = recent - reference
        return Evidence(
            ("rmse",), before, after, harm, self._cusums.error(records), self._least(), np.abs(harm)
        )
