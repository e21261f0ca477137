"""Algorithms 1 and 2 of Hammer and Yazidi."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from driftwire_models._arguments import State, number, whole
from driftwire_models._vocabulary import Codes, Vocabulary
from driftwire_models.compiled import compiled_in_place
from driftwire_models.signals import Cells, Shift, Signal, _signal

Floats = NDArray[np.float64]

# Rows of the shares. CALM_MEAN is the mean at the last test that showed nothing unusual.
_WEAK, _MEAN, _CALM_MEAN = range(3)
# Fields of the counters.
_RECORDS, _MEAN_RECORDS, _CATEGORIES, _CALM_UNTIL = range(4)
# Fields of the moments, in units of p(1 - p).
_WEAK_VARIANCE, _MEAN_VARIANCE, _COVARIANCE = range(3)

_ROUNDING = 1e-12


class Paper:
    mode: ClassVar[str] = "paper"

    def __init__(self, decay: float, threshold: float, test_every: int, count_after_jump: int | None) -> None:
        self._decay = number("decay", decay, 0, 1)
        self._threshold = number("threshold", threshold, 0)
        self._test_every = whole("test_every", test_every, 1)
        if count_after_jump is None:
            count_after_jump = round(1 / (1 - self._decay))
        self._count_after_jump = whole("count_after_jump", count_after_jump, 1)
        self._shares = np.zeros((0, 3))
        self._counters = np.zeros(4, np.int64)
        self._moments = np.ones(3)
        self.count = 0

    @property
    def warming_up(self) -> bool:
        return bool(self._counters[_RECORDS] < round(1 / (1 - self._decay)))

    def set_budget(self, false_alarm_every: float) -> None:
        """The threshold alone decides."""

    def estimate(self) -> Floats:
        return self._shares[:, _MEAN]

    def feed(self, codes: Codes, vocabulary: Vocabulary) -> list[Signal]:
        if len(vocabulary.names) > len(self._shares):
            self._shares = np.pad(self._shares, ((0, len(vocabulary.names) - len(self._shares)), (0, 0)))
        signals: list[Signal] = []
        record = 0
        while True:
            arrays = self._shares, self._counters, self._moments
            settings = self._decay, self._threshold, self._test_every
            record = _until_jump(*arrays, codes, record, self.count, *settings)
            if record == len(codes):
                self.count += record
                return signals
            signals.append(self._jump(self.count + record, vocabulary))
            record += 1

    def _jump(self, index: int, vocabulary: Vocabulary) -> Signal:
        shares = self._shares[: self._counters[_CATEGORIES]]
        names = vocabulary.names[: len(shares)]
        old, new = shares[:, _CALM_MEAN].tolist(), shares[:, _WEAK].tolist()
        shifts = [Shift("share", *moved, None) for moved in zip(names, old, new, strict=True)]
        shifts.sort(key=lambda shift: (-round(abs(shift.after - shift.before), 9), shift.before))
        before: Cells = dict(zip(names, old, strict=True))
        after: Cells = dict(zip(names, new, strict=True))
        signal = _signal("drift", index, int(self._counters[_CALM_UNTIL]), shifts, before, after)
        shares[:, _MEAN] = shares[:, _CALM_MEAN] = shares[:, _WEAK]
        self._moments[:] = self._moments[_WEAK_VARIANCE]
        self._counters[_MEAN_RECORDS] = self._count_after_jump
        self._counters[_CALM_UNTIL] = index + 1
        return signal

    def to_state(self) -> State:
        return {
            "settings": [self._decay, self._threshold, self._test_every, self._count_after_jump],
            "shares": self._shares.copy(),
            "counters": self._counters.copy(),
            "moments": self._moments.copy(),
            "count": self.count,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        engine = cls(*state["settings"])
        engine._shares = np.array(state["shares"], np.float64).reshape(-1, 3)
        engine._counters[:], engine._moments[:] = state["counters"], state["moments"]
        engine.count = state["count"]
        return engine


@compiled_in_place
def _until_jump(
    shares: Floats,
    counters: NDArray[np.int64],
    moments: Floats,
    codes: Codes,
    start: int,
    position: int,
    decay: float,
    threshold: float,
    test_every: int,
) -> int:
    """Return the first record from `start` on that calls for a jump, or the number of records."""
    for record in range(start, len(codes)):
        code = codes[record, 0]
        if code < 0:
            continue
        counters[_RECORDS] += 1
        counters[_MEAN_RECORDS] += 1
        categories = counters[_CATEGORIES] = max(counters[_CATEGORIES], code + 1)
        # The first record sets both estimates.
        weak = decay if counters[_RECORDS] > 1 else 0.0
        mean = 1 - 1 / counters[_MEAN_RECORDS]
        for other in range(categories):
            shares[other, _WEAK] *= weak
            shares[other, _MEAN] *= mean
        shares[code, _WEAK] += 1 - weak
        shares[code, _MEAN] += 1 - mean
        moments[_WEAK_VARIANCE] = weak * weak * moments[_WEAK_VARIANCE] + (1 - weak) * (1 - weak)
        moments[_MEAN_VARIANCE] = mean * mean * moments[_MEAN_VARIANCE] + (1 - mean) * (1 - mean)
        moments[_COVARIANCE] = weak * mean * moments[_COVARIANCE] + (1 - weak) * (1 - mean)
        if counters[_RECORDS] % test_every:
            continue
        variance = moments[_WEAK_VARIANCE] + moments[_MEAN_VARIANCE] - 2 * moments[_COVARIANCE]
        statistic = 0.0
        for other in range(categories):
            share = shares[other, _MEAN]
            if variance > _ROUNDING and share * (1 - share) > _ROUNDING:
                statistic += (shares[other, _WEAK] - share) ** 2 / (variance * share * (1 - share))
        # With two categories the sum holds the same z² twice.
        if statistic > (2 * threshold if categories == 2 else threshold):
            return record
        if statistic <= categories:  # its mean when nothing changes
            counters[_CALM_UNTIL] = position + record + 1
            for other in range(categories):
                shares[other, _CALM_MEAN] = shares[other, _MEAN]
    return len(codes)
