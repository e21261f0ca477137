"""One model's status over time, in bounded memory."""

import json
from collections import Counter
from collections.abc import Container, Iterator

import numpy as np
from numpy.typing import NDArray

from driftwire.monitor.status import ModelStatus
from driftwire.values import Floats, Ints

Key = tuple[str, str, str]
"""A group (`share`, `records`, `missing`), a subject, and a part of it; or `reading`, labels and a metric.

The first three are counts so far, so that thinning loses no record.
"""

ALL = "\0"
"""The part of a `share` that counts every category."""

BAND = ("lower", "upper")
"""The groups of the range that the calendar expects of a share."""
_LEAST_BANDED = 0.03
_MOST_SAMPLES = 480
_MOST_SERIES = 1000
_MOST_SERIES_WITH_ALARMS = 1500
_MOST_PARTS = 32
_LEAST_SHARE = 0.01


class Series:
    """When full it drops every other sample and takes half as many. The last entry is always the latest."""

    def __init__(self) -> None:
        self._times = np.zeros(_MOST_SAMPLES + 1, np.int64)
        self._values: dict[Key, NDArray[np.float64]] = {}
        self._parts: Counter[tuple[str, str]] = Counter()
        self._last, self._offered, self._stride = -1, 0, 1
        self._last_is_kept = True

    @property
    def times(self) -> Ints:
        return self._times[: self._last + 1]

    def subjects(self, group: str) -> list[str]:
        return [subject for own, subject in self._parts if own == group]

    def parts(self, group: str, subject: str) -> dict[str, Floats]:
        """NaN where there was no value."""
        found = self._values.items()
        return {key[2]: values[: self._last + 1] for key, values in found if key[:2] == (group, subject)}

    def readings(self) -> list[tuple[dict[str, str], dict[str, Floats]]]:
        """Each set of labels, with the values of every metric that has it."""
        return [(json.loads(labels), self.parts("reading", labels)) for labels in self.subjects("reading")]

    def spans(self, group: str) -> list[tuple[int, int]]:
        """The times from which and until which a group's only series was above 0."""
        is_on = np.concatenate([[False], self.parts(group, "").get("", np.empty(0)) > 0, [False]])
        edges = np.minimum(np.flatnonzero(np.diff(is_on)), self._last)
        return [(int(start), int(stop)) for start, stop in self.times[edges].reshape(-1, 2)]

    def add(self, time: int, status: ModelStatus, alarmed: Container[str]) -> None:
        """Subjects that have `alarmed` are still taken in once the others no longer fit."""
        if self._last < 0 or time > self._times[self._last]:
            self._advance()
            self._times[self._last] = time
        for values in self._values.values():
            values[self._last] = np.nan
        for key, value in _readings(status, self._values):
            if value is not None and (key in self._values or self._admit(key, value, alarmed)):
                self._values[key][self._last] = value

    def _advance(self) -> None:
        if self._last_is_kept:
            if self._last == _MOST_SAMPLES:
                self._last, self._stride = _MOST_SAMPLES // 2, 2 * self._stride
                for array in (self._times, *self._values.values()):
                    array[: self._last + 1] = array[::2].copy()
            self._last += 1
        self._last_is_kept = self._offered % self._stride == 0
        self._offered += 1

    def _admit(self, key: Key, value: float, alarmed: Container[str]) -> bool:
        group, subject, _ = key
        is_favoured = subject in alarmed or group not in ("share", "missing", *BAND)
        room = _MOST_SERIES_WITH_ALARMS if is_favoured else _MOST_SERIES
        if len(self._values) >= room or self._parts[group, subject] >= _MOST_PARTS:
            return False
        if group == "missing" and not value:
            return False
        self._values[key] = np.full(_MOST_SAMPLES + 1, np.nan)
        self._parts[group, subject] += 1
        return True


def _readings(status: ModelStatus, known: Container[Key]) -> Iterator[tuple[Key, float | None]]:
    for sampled in status.readings:
        yield ("reading", json.dumps(sampled.labels), sampled.metric), sampled.value
    for kind, count in status.records.items():
        yield ("records", "", kind), count
    yield ("degraded", "", ""), sum(one.segment is None for one in status.degraded)
    for subject, counts in status.observed.items():
        total, recent = sum(counts.values()), status.shares.get(subject, {})
        yield ("share", subject, ALL), total
        for category, count in counts.items():
            key = "share", subject, category
            if key in known or max(count / total, recent.get(category, 0)) >= _LEAST_SHARE:
                yield key, count
    for subject, bands in status.expected.items():
        for category, band in bands.items():
            if (BAND[0], subject, category) in known or band.expected >= _LEAST_BANDED:
                yield (BAND[0], subject, category), band.lower
                yield (BAND[1], subject, category), band.upper
    for feature, count in status.missing.items():
        yield ("missing", feature, ""), count
