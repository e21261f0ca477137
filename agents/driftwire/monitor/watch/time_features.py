"""Keeps the detectors from taking the passing of time for drift.

A feature that only tells the time reaches them as one constant value. Values that are out of step with the
clock, such as an hour of -1, reach them as they are, so a feature that breaks is still found.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from driftwire.config.schema import ModelConfig
from driftwire.monitor.contracts import FEATURES, SCORED, Observations, State
from driftwire.values import DAY, Floats, Ints, is_text, text_code
from driftwire_models.calendar.clock import clock_of
from driftwire_models.calendar.time_like import TimeLike, may_tick, recognise, recognise_tick

IN_STEP = "(in step with the clock)"
_CODE = text_code(IN_STEP)

# Rows. The first looks come before any detector has chosen its bins.
_FIRST_LOOKS = (32, 96, 224)
_LOOK_EVERY = 32_768
_SAMPLE = 128
_LONGEST_WAIT = 370 * DAY
"""For a constant to tick."""
_LONGEST_TEXT = 64


class TimeFeatures:
    def __init__(self, config: ModelConfig) -> None:
        self._clock = clock_of(config.timezone)
        self._is_on = not config.slwe.paper and config.drifter.c is None
        self._known: dict[str, TimeLike] = {}
        self._looks: dict[str, int] = {}
        """How often each feature has had enough values to be looked at."""
        self._constant: dict[str, tuple[float, int]] = {}
        """The features that have had one value: that, and the time of the first."""
        self._last_time = 0
        self._followed: tuple[list[int], Floats] | None = None
        """The columns and values of `_constant`."""
        self._count = 0
        self._next_look = _FIRST_LOOKS[0]
        self._sample: list[tuple[Floats, Ints]] = []
        self._texts: dict[float, str] = {}
        """Of the sample and the constants."""

    def kinds(self) -> dict[str, str]:
        return {name: known.kind for name, known in self._known.items()}

    def learn_reference(self, batches: Sequence[Observations]) -> list[Observations]:
        """Returns them as the detectors should see them."""
        for batch in batches:
            start = 0
            while start < len(batch.flags):
                start = self.take(batch, start, len(batch.flags))[0]
        masked = [self.masked(batch) for batch in batches]
        # The live records may have other columns, and may come long after.
        self._looks, self._constant, self._followed = {}, {}, None
        self._sample, self._count, self._next_look = [], 0, _FIRST_LOOKS[0]
        return masked

    def take(self, batch: Observations, start: int, stop: int) -> tuple[int, list[str]]:
        """Take rows from `start` until something is learnt, or until `stop`.

        Returns where it stopped, and the features that are read differently from `start` on.
        """
        if not self._is_on or not len(batch.features):
            return stop, []
        has_values = batch.flags[:stop] & (FEATURES | SCORED) != 0
        count = int(np.count_nonzero(has_values[start:]))
        if not self._constant and self._count + count <= self._next_look - _SAMPLE:
            self._count += count
            return stop, []
        rows, first = start + np.flatnonzero(has_values[start:]), np.count_nonzero(has_values[:start])
        if not count or (rows[0] > start and self._count == self._next_look):
            return (int(rows[0]) if count else stop), []
        values, times = batch.features[first : first + count], batch.predicted_at[rows]
        changed = self._look(batch) if self._count == self._next_look else []
        taken = min(count, self._next_look - self._count)
        if self._constant:
            taken = self._follow_constants(batch, values[:taken], times, rows[0] == start, changed)
        skipped = max(self._next_look - _SAMPLE - self._count, 0)
        if skipped < taken:
            self._keep(batch, values[skipped:taken], times[skipped:taken])
        self._count += taken
        return (stop if taken == count else int(rows[taken])), changed

    def masked(self, batch: Observations) -> Observations:
        if not self._known or not len(batch.features):
            return batch
        features, name_of = batch.features.copy(), batch.name_of
        times = batch.predicted_at[batch.flags & (FEATURES | SCORED) != 0]
        for name in self._known.keys() & batch.feature_names[: features.shape[1]]:
            values = features[:, batch.feature_names.index(name)]
            values[self._known[name].in_step(values, times, self._clock, name_of)] = _CODE
        return replace(
            batch, features=features, name_of=lambda one: IN_STEP if one == _CODE else name_of(one)
        )

    def to_state(self) -> State:
        values, times = self._joined_sample()
        return {
            "known": {name: asdict(known) for name, known in self._known.items()},
            "looks": self._looks,
            "constant": self._constant,
            "count": [self._count, self._next_look, self._last_time],
            "sample": [values[:, : np.flatnonzero(~np.isnan(values).all(axis=0)).max(initial=-1) + 1], times],
            "texts": sorted(self._texts.items()),
        }

    def restore(self, state: State) -> None:
        self._known = {name: TimeLike(**known) for name, known in state["known"].items()}
        self._looks, self._constant = state["looks"], state["constant"]
        (self._count, self._next_look, self._last_time), self._texts = state["count"], dict(state["texts"])
        self._sample = [(state["sample"][0], state["sample"][1])]

    def _keep(self, batch: Observations, values: Floats, times: Ints) -> None:
        self._sample.append((values.copy(), times))
        for text in set(values[is_text(values)].tolist()) - self._texts.keys():
            self._texts[text] = batch.name_of(text)[:_LONGEST_TEXT]

    def _joined_sample(self) -> tuple[Floats, Ints]:
        width = max((values.shape[1] for values, _ in self._sample), default=0)
        joined, times = (
            np.full((sum(len(times) for _, times in self._sample), width), np.nan),
            [np.zeros(0, np.int64)],
        )
        for values, own in self._sample:
            first = sum(map(len, times))
            joined[first : first + len(own), : values.shape[1]] = values
            times.append(own)
        return joined, np.concatenate(times)

    def _look(self, batch: Observations) -> list[str]:
        (values, times), changed = self._joined_sample(), []
        name_of = self._texts.__getitem__
        for name, column in zip(batch.feature_names, values.T, strict=False):
            present, looks = column[~np.isnan(column)], self._looks.get(name, 0)
            if name in self._known:
                if self._known[name].has_stopped(column, name_of):
                    del self._known[name]
                    changed.append(name)
            # A feature that begins to count only later has broken, and must be reported.
            elif looks < len(_FIRST_LOOKS) and len(present):
                self._looks[name] = looks + 1
                if known := recognise(name, column, times, self._clock, name_of):
                    self._known[name] = known
                    self._constant.pop(name, None)
                    changed.append(name)
                elif not looks and (present == present[0]).all() and may_tick(present[:1], name_of):
                    self._constant[name] = float(present[0]), int(times.min())
                    self._last_time = int(times[-1])
        since = self._last_time - _LONGEST_WAIT
        self._constant = {name: one for name, one in self._constant.items() if one[1] >= since}
        self._followed = None
        kept = {value for value, _ in self._constant.values()}
        self._sample, self._texts = [], {text: name for text, name in self._texts.items() if text in kept}
        self._next_look = next(
            (look for look in _FIRST_LOOKS if look > self._count), self._count + _LOOK_EVERY
        )
        return changed

    def _follow_constants(
        self, batch: Observations, values: Floats, times: Ints, is_at_start: bool, changed: list[str]
    ) -> int:
        """Returns the rows before the next one in which a constant changes."""
        if self._followed is None:
            columns = [batch.feature_names.index(name) for name in self._constant]
            self._followed = columns, np.array([value for value, _ in self._constant.values()])
        columns, constants = self._followed
        differs = np.abs(values[:, columns] - constants) > 0
        if is_at_start and differs[0].any():
            for place in np.flatnonzero(differs[0]).tolist():
                name = batch.feature_names[columns[place]]
                old, first = self._constant.pop(name)
                known = recognise_tick(
                    name,
                    np.array([old, values[0, columns[place]]]),
                    np.array([first, self._last_time, times[0]]),
                    self._clock,
                    lambda text: self._texts.get(text) or batch.name_of(text),
                )
                if known:
                    self._known[name] = known
                    changed.append(name)
                differs[:, place], self._followed = False, None
        taken = int(differs.any(axis=1).argmax()) if differs.any() else len(values)
        if taken and self._constant:
            self._last_time = int(times[taken - 1])
        return taken
