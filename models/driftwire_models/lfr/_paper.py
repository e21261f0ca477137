"""Algorithm 1 of Wang and Abraham."""

from collections.abc import Hashable, Mapping
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from driftwire_models._arguments import State, number
from driftwire_models._vocabulary import Codes, Vocabulary
from driftwire_models.compiled import compiled
from driftwire_models.lfr._bounds import DECAY, DETECT, WARN, Floats, bound_table, bounds
from driftwire_models.lfr._classes import RATES, sounds_negative, sounds_positive
from driftwire_models.signals import Category, Cells, Kind, Rate, Shift, Signal, _signal

PerRate = float | Mapping[str, float]

_TPR, _TNR, _PPV, _NPV = range(4)
# Fields of each rate. The counts leave out the confusion matrix's initial ones, and the CALM ones stop at
# the warning time. ALARM is 0, or 1 past the warning bounds, or 2 past the detection bounds.
_DECAYED, _UPDATES, _HITS, _CALM_UPDATES, _CALM_HITS, _ALARM = range(6)

_MOST_DECAY = 0.999


class Paper:
    mode: ClassVar[str] = "paper"

    def __init__(self, decay: PerRate, warn: PerRate, detect: PerRate, positive: Category | None) -> None:
        columns = _per_rate("warn", warn, 0.5), _per_rate("detect", detect, 0.5), _per_rate("decay", decay, 1)
        settings = list(zip(*columns, strict=True))
        for name, setting in zip(RATES, settings, strict=True):
            if setting[DECAY] > _MOST_DECAY:
                raise ValueError(f"decay must be at most {_MOST_DECAY}; the default mode has longer memories")
            if setting[DETECT] > setting[WARN]:
                raise ValueError(
                    f"detect must be at most warn, but {name} has {setting[DETECT]} and {setting[WARN]}"
                )
        self._settings = np.array(settings)
        self._tables = tuple(bound_table(*setting) for setting in settings)
        self._positive = positive
        self._is_positive = np.zeros(1, np.bool_)
        self._rates = np.zeros((4, 6))
        self._rates[:, _DECAYED] = 0.5
        self._warned_at = 0
        self._pairs = 0
        self.count = 0

    @property
    def warming_up(self) -> bool:
        pairs = self._pairs + self._rates[_TPR, _UPDATES] + self._rates[_TNR, _UPDATES]
        return bool(pairs < round(1 / (1 - self._settings[:, DECAY].max())))

    def set_budget(self, false_alarm_every: float) -> None:
        """The levels alone decide."""

    def feed(self, codes: Codes, vocabulary: Vocabulary) -> list[Signal]:
        if len(self._is_positive) <= len(vocabulary.names):
            self._is_positive = self._positives(vocabulary.names)
        signals: list[Signal] = []
        record = 0
        while True:
            record, newly_warned = _until_signal(
                self._rates, self._settings, self._tables, self._is_positive, codes, record
            )
            if record == len(codes):
                self.count += record
                return signals
            index = self.count + record
            if newly_warned:
                self._warned_at = index
            signals.append(self._signal(index, vocabulary.names))
            if signals[-1].kind == "drift":
                self._pairs += int(self._rates[_TPR, _UPDATES] + self._rates[_TNR, _UPDATES])
                self._rates[:] = 0
                self._rates[:, _DECAYED] = 0.5
            record += 1

    def _positives(self, names: list[Category]) -> NDArray[np.bool_]:
        """By code, and one more for a pooled error. No class depends on those that came after it."""
        positives = np.zeros(len(names) + 1, np.bool_)
        for code, name in enumerate(names):
            guess = sounds_positive(name) or (code > 0 and not sounds_negative(name))
            if guess if self._positive is None else name == self._positive:
                positives[code] = True
                break
        return positives

    def _classes(self, names: list[Category]) -> list[Category]:
        """The class that each rate is about."""
        positives = self._positives(names)[:-1]
        positive, negative = names[positives.argmax()], names[positives.argmin()]
        return [positive, negative, positive, negative]

    def _signal(self, index: int, names: list[Category]) -> Signal:
        classes = self._classes(names)
        ranked = []
        before: dict[Hashable, float] = {}
        after: dict[Hashable, float] = {}
        for rate, (decayed, updates, hits, calm_updates, calm_hits, alarm) in enumerate(self._rates.tolist()):
            if alarm:
                calm = (calm_hits + 1) / (calm_updates + 2)
                shift = Shift(RATES[rate], classes[rate], calm, decayed, decayed < calm)
                ranked.append((-alarm, -abs(decayed - calm), rate, shift))
            if rate in (_TPR, _TNR) and updates:
                before[classes[rate], True], before[classes[rate], False] = (
                    calm_hits,
                    calm_updates - calm_hits,
                )
                after[classes[rate], True] = hits - calm_hits
                after[classes[rate], False] = updates - calm_updates - (hits - calm_hits)
        ranked.sort()
        kind: Kind = "drift" if -ranked[0][0] == 2 else "warning"
        shifts = [shift for *_, shift in ranked]
        return _signal(kind, index, self._warned_at, shifts, _shares(before), _shares(after))

    def rates(self, vocabulary: Vocabulary) -> list[Rate]:
        rates = []
        for rate, (decayed, updates, hits, *_) in enumerate(self._rates.tolist()):
            if updates:
                estimate = (hits + 1) / (updates + 2)
                low, high = bounds(self._tables[rate], self._settings[rate], estimate, int(updates), DETECT)
                name = self._classes(vocabulary.names)[rate]
                rates.append(Rate(RATES[rate], name, decayed, max(low, 0.0), min(high, 1.0)))
        return rates

    def to_state(self) -> State:
        return {
            "settings": self._settings.copy(),
            "positive": self._positive,
            "rates": self._rates.copy(),
            "counters": [self.count, self._pairs, self._warned_at],
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        warn, detect, decay = (
            dict(zip(RATES, column, strict=True)) for column in np.transpose(state["settings"])
        )
        engine = cls(decay, warn, detect, state["positive"])
        engine._rates[:] = state["rates"]
        engine.count, engine._pairs, engine._warned_at = state["counters"]
        return engine


def _shares(counts: Cells) -> Cells:
    total = sum(counts.values())
    return {cell: count / total for cell, count in counts.items() if count}


def _per_rate(name: str, setting: PerRate, below: float) -> list[float]:
    if not isinstance(setting, Mapping):
        return [number(name, setting, 0, below)] * len(RATES)
    if set(setting) != set(RATES):
        raise ValueError(f"{name} needs one value for each of {', '.join(RATES)}, but has {list(setting)}")
    return [number(f"{name} of {rate}", setting[rate], 0, below) for rate in RATES]


@compiled
def _until_signal(
    rates: Floats,
    settings: Floats,
    tables: tuple[Floats, ...],
    is_positive: NDArray[np.bool_],
    codes: Codes,
    start: int,
) -> tuple[int, bool]:
    """Return the next record that begins a warning or is a drift, and whether it began a warning."""
    for record in range(start, len(codes)):
        if codes[record, 0] < 0 or codes[record, 1] < 0:
            continue
        label, prediction = is_positive[codes[record, 0]], is_positive[codes[record, 1]]
        was_calm = _highest_alarm(rates) == 0
        if was_calm:
            for rate in range(4):
                rates[rate, _CALM_UPDATES], rates[rate, _CALM_HITS] = (
                    rates[rate, _UPDATES],
                    rates[rate, _HITS],
                )
        hit = 1.0 if label == prediction else 0.0
        for rate in (_TPR if label else _TNR, _PPV if prediction else _NPV):
            decay = settings[rate, DECAY]
            decayed = rates[rate, _DECAYED] = decay * rates[rate, _DECAYED] + (1 - decay) * hit
            rates[rate, _UPDATES] += 1
            rates[rate, _HITS] += hit
            estimate = (rates[rate, _HITS] + 1) / (rates[rate, _UPDATES] + 2)
            rates[rate, _ALARM] = 0
            for level in range(2):
                low, high = bounds(tables[rate], settings[rate], estimate, int(rates[rate, _UPDATES]), level)
                if low <= decayed <= high:
                    break
                rates[rate, _ALARM] += 1
        if _highest_alarm(rates) > (0 if was_calm else 1):
            return record, was_calm
    return len(codes), False


@compiled
def _highest_alarm(rates: Floats) -> float:
    return float(max(rates[0, _ALARM], rates[1, _ALARM], rates[2, _ALARM], rates[3, _ALARM]))
