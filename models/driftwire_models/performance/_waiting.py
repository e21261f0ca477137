"""A sample of a regression's records, kept until their labels come."""

import numpy as np

from driftwire_models.arrays import Floats, Ints
from driftwire_models.means import Stored
from driftwire_models.performance._trees import BLOCK, Bytes

_BYTES = 96_000
_MOST_LABELS = 8192
# The longest delay of a label is forgotten at this rate a step, and records wait for twice as long.
_DELAY_DECAY = 0.995
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _priority(keys: Ints) -> Floats:
    """Between 0 and 1, and evenly spread over any run of keys."""
    return (keys.astype(np.uint64) * _GOLDEN) / 2.0**64


class WaitingRecords(Stored):
    """Records are sampled by key, at the rate at which those of one label delay fit in about 96 kB.

    Keys count up with the stream. Only `match` changes the rate, so cutting the stream changes nothing.
    """

    def __init__(self) -> None:
        self._keys, self._predictions = np.empty(0, np.int64), np.empty(0)
        self._codes = np.empty((0, 0), np.uint8)
        self._label_keys, self._labels = np.empty(0, np.int64), np.empty(0)
        self._rate = self._highest_rate = 1.0
        """The share of new records that is kept, and the largest share among those that wait."""
        self._delay: float | None = None

    def add_labels(self, keys: Ints, labels: Floats) -> None:
        wanted = np.flatnonzero((_priority(keys) < self._highest_rate) & np.isfinite(labels))
        wanted = wanted[: _MOST_LABELS - len(self._labels)]
        if len(wanted):
            self._label_keys = np.concatenate([self._label_keys, keys[wanted]])
            self._labels = np.concatenate([self._labels, labels[wanted]])

    def match(self, keys: Ints, codes: Bytes, predictions: Floats, most_rate: float) -> tuple[Bytes, Floats]:
        """Take the records since the last call. Returns the codes and errors of the newly labelled."""
        newest, wanted = int(keys.max()), _priority(keys) < self._rate
        keys = np.concatenate([self._keys, keys[wanted]])
        codes = np.concatenate([self._codes.reshape(-1, codes.shape[1]), codes[wanted]])
        predictions = np.concatenate([self._predictions, predictions[wanted]])
        _, found, labelled = np.intersect1d(keys, self._label_keys, return_indices=True)
        matched = codes[found], predictions[found] - self._labels[labelled]
        if len(self._labels):
            self._delay = max(_DELAY_DECAY * (self._delay or 0), newest - int(self._label_keys.min()), BLOCK)
        # A label may come before the features of its record.
        is_early = (self._label_keys > newest) & (self._label_keys <= newest + _MOST_LABELS // 2)
        self._label_keys, self._labels = self._label_keys[is_early], self._labels[is_early]

        waits = np.ones(len(keys), bool) if self._delay is None else keys > newest - 2 * self._delay
        waits[found] = False
        room, priorities = _BYTES // (codes.shape[1] + 16), _priority(keys)
        if (count := np.count_nonzero(waits)) > room:
            self._rate = float(np.partition(priorities[waits], room)[room])
            waits &= priorities < self._rate
        elif count < room // 2:
            self._rate *= 1.25
        self._rate = min(self._rate, most_rate)
        self._highest_rate = max(self._rate, float(np.nextafter(priorities[waits].max(initial=0), 1)))
        self._keys, self._codes, self._predictions = keys[waits], codes[waits], predictions[waits]
        return matched
