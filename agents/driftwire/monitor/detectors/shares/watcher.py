"""SLWE in service, on a model's predictions, on its labels, or on all of its features at once."""

from collections.abc import Collection, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from driftwire.config.ranges import MOST_CATEGORIES
from driftwire.monitor.contracts import FEATURES, LABEL, PREDICTION, Finding, Observations, State
from driftwire.monitor.detectors.calendar import EVENT_KINDS, calendar_details
from driftwire.monitor.detectors.protocol import Context, Watcher
from driftwire.monitor.detectors.shares import evidence
from driftwire.monitor.detectors.shares.day_sample import DaySample
from driftwire.monitor.detectors.shares.samples import FirstRows, Samples
from driftwire.monitor.detectors.shares.tally import Tally
from driftwire.monitor.feed.fault import fault
from driftwire.monitor.status import Band, ModelStatus, shares_key
from driftwire.monitor.task import configured_task, is_mostly_text, is_whole, look_like_classes
from driftwire.monitor.wording import against_calendar, movement, short
from driftwire.text import counted
from driftwire.values import ROW_CLOCK_END, Floats, Ints, NameOf
from driftwire_models.arrays import MISSING, Codes
from driftwire_models.calendar import Change, ShareAlarms
from driftwire_models.coding import POOLED, Coder
from driftwire_models.slwe import PaperColumns

_SUBJECTS = {PREDICTION: "prediction", LABEL: "label"}
_FEW_VALUES = 10
_EXAMPLES = 32
_SATURATED = 0.8
"""A number gets new bins once it has settled with this share in the outer two of each side."""
_WARM_STREAM = 256


class Begun(NamedTuple):
    """A column that has just got its bins or categories."""

    name: str
    position: int
    """In the stream, of the row after its sample."""
    sample: Floats


class SharesWatcher(Watcher):
    def __init__(self, context: Context, stream: int) -> None:
        config, limits, budget = context.config, context.limits, context.budget
        self._model, self._stream, self._config = context.model, stream, config
        self._samples = Samples(config.reference)
        self._first_rows = FirstRows()
        self._coder = Coder(min(limits.categories, MOST_CATEGORIES), config.slwe.bins, not config.slwe.paper)
        slwe = config.slwe
        self._alarms = ShareAlarms(
            budget,
            context.zone,
            config.reference,
            config.least_share_change,
            paper=PaperColumns(slwe.decay, slwe.threshold, MOST_CATEGORIES + 1) if slwe.paper else None,
            is_artefact=self._coder.is_only_full,
        )
        self._names: list[str] = []
        self._tally = Tally()
        self._day_samples: dict[int, DaySample | None] = {}
        """For each column that has passed its cap. None once its list has been reviewed."""
        self._has_calendar = context.zone is not None and not slwe.paper
        self._medians: dict[int, list[float]] = {}
        """For a numeric column with an alarm: its median before the latest drift, and as last reported."""
        self._examples = np.empty((0, 0))
        """The latest rows."""
        self._source_names: list[str] = []
        self._forgotten: list[str] = []
        """Since the latest batch. The next one tells which columns of the values they are."""
        self._begun: list[Begun] = []
        """In the latest batch."""

    @property
    def position(self) -> int:
        return self._alarms.count

    def subjects(self) -> list[str]:
        return self._names

    def bins_of(self, subject: str) -> tuple[int, Floats]:
        """Its column of the values, and its bin edges if it has any."""
        column = self._names.index(subject)
        edges = self._coder.marks(column) if self._coder.is_binned(column) else np.empty(0)
        return self._coder.source(column), edges

    def take_begun(self) -> list[Begun]:
        begun, self._begun = self._begun, []
        return begun

    def seed(self, source: int, values: Floats) -> None:
        self._samples.seed(source, values)

    def columns_of(self, batch: Observations) -> tuple[Ints, Floats]:
        """The rows of its stream, and their values."""
        rows = batch.rows(self._stream)
        if self._stream == FEATURES:
            return rows, np.ascontiguousarray(batch.features_of(FEATURES))
        return rows, (batch.prediction if self._stream == PREDICTION else batch.label)[rows, None]

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        return self.observe_columns(batch, *self.columns_of(batch), batch.feature_names, false_alarm_every)

    def observe_columns(
        self, batch: Observations, rows: Ints, values: Floats, names: list[str], false_alarm_every: float
    ) -> list[Finding]:
        self._source_names, self._begun = names, []
        self._samples.widen(values.shape[1])
        while self._forgotten:
            if (name := self._forgotten.pop()) in names:
                self._samples.discard(names.index(name))
        if values.shape[1] > self._examples.shape[1]:
            blank = np.full((len(self._examples), values.shape[1] - self._examples.shape[1]), np.nan)
            self._examples = np.hstack([self._examples, blank])
        findings: list[Finding] = []
        start = 0
        if len(self._samples.waiting):
            ready = self._samples.take(values, self._alarms.count)
            for last, group in groupby(ready, key=lambda found: found[0]):
                part = slice(start, last + 1)
                findings += self._watch_all(batch, rows[part], values[part], false_alarm_every)
                self._begin({source: sample for _, source, sample in group}, batch, false_alarm_every)
                start = last + 1
        if start < len(rows):
            findings += self._watch_all(batch, rows[start:], values[start:], false_alarm_every)
        return findings

    def forget(self, features: Collection[str]) -> None:
        if self._stream == FEATURES:
            self.restart(features)
            self._forgotten = sorted({*self._forgotten, *features})

    def restart(self, names: Collection[str]) -> None:
        for column, name in enumerate(self._names):
            if name in names:
                self._coder.stop(column)
                self._alarms.reset(column)
                self._tally.clear(column)
                self._day_samples.pop(column, None)
                self._samples.restart(self._coder.source(column))
                self._medians.pop(column, None)

    def maintain(self) -> None:
        self.renew_bins()

    def _renew_lists(self) -> None:
        for column, day in self._day_samples.items():
            if day is None or not day.is_complete or self._alarms.is_open(column):
                continue
            self._day_samples[column] = None
            if (sample := day.better_sample(self._coder.marks(column), self._coder.cap)) is not None:
                self._coder.learn_categories(column, sample, day.name_of)
                self._alarms.reset(column)
                self._alarms.widen(column, self._coder.width(column))
                self._tally.clear(column)

    def renew_bins(self) -> list[str]:
        """A column that has long been past its bins could move unseen, so it gets new ones. Returns those."""
        self._renew_lists()
        names = [
            self._names[column]
            for column, level in self._alarms.resting_levels().items()
            if self._coder.is_binned(column) and level[:2].sum() + level[-2:].sum() > _SATURATED
        ]
        self.restart(names)
        return names

    def describe(self, status: ModelStatus, brief: bool = False) -> None:
        if not (brief and self._stream == FEATURES):
            self._describe_shares(status)
        status.unwatched |= self.unwatched()
        if (known := self._alarms.known_share) is not None:
            status.calendar = max(status.calendar or 0.0, known)
        if any(map(self._alarms.is_open, range(len(self._names)))):
            status.phases["slwe"] = "drifted"
        elif status.phases.get("slwe", "warming_up") == "warming_up":
            is_watching = not all(map(self._alarms.warming_up, self._live_columns()))
            status.phases["slwe"] = "watching" if is_watching else "warming_up"

    def unwatched(self) -> dict[str, str]:
        """The features that have too few values, once the stream has had enough for others to be watched."""
        if self._stream != FEATURES or self.position < max(self._config.reference or 0, _WARM_STREAM):
            return {}
        reasons = {
            self._source_names[source]: f"it has had only {counted(size, 'value')}"
            if size
            else "it has no values"
            for source, size in self._samples.sizes().items()
            if source < len(self._source_names)
        }
        warming = (self._names[column] for column in self._live_columns() if self._alarms.warming_up(column))
        return reasons | dict.fromkeys(warming, "it has had too few values to finish its reference period")

    def _live_columns(self) -> Iterator[int]:
        return (column for column in range(len(self._names)) if not self._coder.is_idle(column))

    def _describe_shares(self, status: ModelStatus) -> None:
        bands = self._alarms.bands()
        for column in self._live_columns():
            is_binned = self._coder.is_binned(column)
            names = (
                evidence.bin_names(self._coder.marks(column)) if is_binned else self._coder.categories(column)
            )
            shares = zip(names, self._alarms.estimate(column).tolist(), strict=False)
            subject = shares_key(self._names[column]) if self._stream == FEATURES else self._names[column]
            status.shares[subject] = {name: share for name, share in shares if share or is_binned}
            if column in bands:
                rows = zip(names, np.transpose(bands[column]).tolist(), strict=False)
                status.expected[subject] = {name: Band(*band) for name, band in rows if band[0] or is_binned}
            counts = zip(names, self._tally.of(column), strict=False)
            status.observed[subject] = {name: count for name, count in counts if count}

    def to_state(self) -> State:
        used = np.flatnonzero(~np.isnan(self._examples).all(axis=0))
        return {
            "samples": self._samples.to_state(),
            "first_rows": self._first_rows.to_state(),
            "coder": self._coder.to_state(),
            "names": self._names,
            "forgotten": self._forgotten,
            "tally": self._tally.counts,
            "day_samples": [[c, day and day.to_state()] for c, day in sorted(self._day_samples.items())],
            "alarms": self._alarms.to_state(),
            "medians": sorted(self._medians.items()),
            "examples": self._examples[:, : used.max(initial=-1) + 1],
        }

    def restore(self, state: State) -> None:
        self._samples.restore(state["samples"])
        self._coder.restore(state["coder"])
        self._names, self._examples = state["names"], state["examples"]
        self._tally, self._forgotten = Tally(state.get("tally")), state.get("forgotten", [])
        self._day_samples = {c: day and DaySample.from_state(day) for c, day in state.get("day_samples", ())}
        if "courses" in state:
            state = self._from_first_format(state)
        self._first_rows.restore(state["first_rows"])
        self._alarms.restore(state["alarms"])
        self._medians = dict(state["medians"])

    def _from_first_format(self, state: State) -> State:
        alarms = {
            "slwe": state["bank"],
            "timeline": state["timeline"],
            "lengths": [self._coder.most_codes(column) for column in range(len(self._names))],
            "alarms": [[column, alarm] for column, alarm, _ in state["courses"]],
            "backfills": state["backfills"],
            "calendar": None,
        }
        medians = [[column, medians] for column, _, medians in state["courses"] if medians]
        return {"first_rows": None, "alarms": alarms, "medians": medians}

    def _begin(self, samples: dict[int, Floats], batch: Observations, every: float) -> None:
        """Give columns their codes, and SLWE their samples as its first records."""
        coded = {}
        for source, sample in samples.items():
            name = _SUBJECTS.get(self._stream) or self._source_names[source]
            if name not in self._names:
                self._names.append(name)
                self._coder.add(source)
            column = self._names.index(name)
            coded[column] = self._learn(column, sample, batch.name_of)
            self._begun.append(Begun(name, self.position, sample))
            if column == self._alarms.columns:
                self._alarms.add_column(self._coder.width(column))
            self._alarms.widen(column, self._coder.width(column), self._coder.most_codes(column))
        codes = np.full((max(map(len, coded.values())), len(self._names)), MISSING, np.int16)
        for column, own in coded.items():
            codes[: len(own), column] = own
        self._alarms.false_alarm_every = every * len(self._names)
        by_source = {self._coder.source(column): own for column, own in coded.items()}
        self._alarms.backfill(codes, self._first_rows.release(by_source))

    def _learn(self, column: int, sample: Floats, name_of: NameOf) -> Codes:
        if is_mostly_text(sample):
            is_categorical = True
        elif self._stream == FEATURES:
            is_few = is_whole(sample) and 1 < len(np.unique(sample)) <= _FEW_VALUES
            is_few = is_few and not _are_sparse_amounts(sample)
            is_categorical = is_few or self._names[column] in self._config.categorical
        elif task := configured_task(self._config):
            is_categorical = task == "classification" and is_whole(sample)
        else:
            is_categorical = look_like_classes(sample) and not _are_sparse_amounts(sample)
        if not is_categorical:
            return self._coder.learn_bins(column, sample, self._config.slwe.bins)
        codes, biased = self._coder.learn_categories(column, sample, name_of)
        codes[:biased] = MISSING
        return codes

    def _watch_all(self, batch: Observations, rows: Ints, values: Floats, every: float) -> list[Finding]:
        findings = []
        while len(rows):
            codes, grown = self._coder.encode(values, batch.name_of)
            findings += self._watch(batch, rows[: len(codes)], values[: len(codes)], codes, grown, every)
            rows, values = rows[len(codes) :], values[len(codes) :]
        return findings

    def _watch(
        self,
        batch: Observations,
        rows: Ints,
        values: Floats,
        codes: Codes,
        grown: dict[int, int | None],
        every: float,
    ) -> list[Finding]:
        times, found = batch.predicted_at[rows], []
        if self._names:
            self._alarms.false_alarm_every = every * len(self._names)
        else:
            self._first_rows.add(values, times)
        for column, full_at in grown.items():
            self._alarms.widen(column, self._coder.width(column))
            if full_at is not None and column not in self._day_samples:
                found.append((column, self._past_cap(column, full_at, rows, times)))
                is_timed = self._has_calendar and times[full_at] >= ROW_CLOCK_END
                day = DaySample(int(times[full_at]), self.position + full_at)
                self._day_samples[column] = day if is_timed else None
        for column, own in self._day_samples.items():
            if own and len(times):
                own.add(values[:, self._coder.source(column)], self.position, int(times[-1]), batch.name_of)
        self._tally.add(codes)
        for change in self._alarms.update(codes, times):
            row, seen = int(rows[change.row]), values[: change.row + 1]
            found.append((change.column, self._finding(change, row, seen, batch.name_of)))
        self._examples = np.concatenate([self._examples, values[-_EXAMPLES:]])[-_EXAMPLES:]
        if not found:
            return []
        return [finding for _, finding in sorted(found, key=lambda pair: (pair[1].row, pair[0]))]

    def _what(self, column: int) -> str:
        if self._stream == FEATURES:
            return f"feature {short(self._names[column])} of {self._model}"
        return f"the {self._names[column]}s of {self._model}"

    def _finding(self, change: Change, row: int, values: Floats, name_of: NameOf) -> Finding:
        """`values` end with the row that decided the change."""
        column, index, is_new = change.column, change.index, change.kind in ("drift", "warning")
        details: dict[str, object] = {} if is_new else {"returned": change.kind == "returned"}
        move = against_calendar if change.by_calendar else movement
        source = self._coder.source(column)
        examples = np.concatenate([self._examples[:, source], values[-_EXAMPLES:, source]])[-_EXAMPLES:]
        examples = examples[-(index - change.change_index + 1) :]
        if self._coder.is_binned(column):
            edges = self._coder.marks(column)
            medians = self._medians_of(column, change, examples)
            stuck = evidence.stuck_value(edges, change.before, examples)
            if stuck is not None and is_new:
                details["advice"] = (
                    f"it is stuck at {stuck:g}: if that means no value, list it under `missing`"
                )
            account = evidence.of_numbers(
                self._what(column), edges, change.before, change.after, medians, move
            )
        else:
            names = self._coder.categories(column)
            account = evidence.of_categories(self._what(column), names, change.before, change.after, move)
            if change.kind == "drift" and change.after[POOLED] > change.before[POOLED]:
                value = evidence.commonest_pooled(self._coder.marks(column), examples)
                if value is not None:
                    details["advice"] = f'the commonest of the rare values is now "{short(name_of(value))}"'
        summaries = {"returned": account.back, "stayed": f"{account.change}, and has settled there"}
        details |= calendar_details(change.kind == "warning", change.by_calendar, account.before)
        if change.kind != "returned":
            details["distance"] = evidence.distance(change.before, change.after)
        return Finding(
            row=row,
            detector="slwe",
            kind=EVENT_KINDS[change.kind],
            subject=self._names[column],
            index=index,
            change_index=change.change_index,
            change_time=change.change_time,
            before=account.before,
            after=account.after,
            worse=None,
            summary=summaries.get(change.kind, account.change),
            details=details,
        )

    def _medians_of(self, column: int, change: Change, examples: Floats) -> tuple[float, float]:
        edges, known = self._coder.marks(column), self._medians.get(column, [])
        before = evidence.median(
            edges, change.before, np.array(known[change.kind in ("drift", "warning") :][:1])
        )
        after = evidence.median(edges, change.after, examples)
        self._medians[column] = [before, after]
        return before, after

    def _past_cap(self, column: int, place: int, rows: Ints, times: Ints) -> Finding:
        index, cap = self._alarms.count + place, self._coder.cap
        return fault(
            "categories",
            "warning",
            f"There have been more than {cap} categories in {self._what(column)}",
            row=int(rows[place]),
            index=index,
            began=(index, int(times[place])),
            before=None,
            after=float(cap),
            subject=self._names[column],
            advice="the rest count as one: raise `limits.categories`, or `ignore` it if it is an id",
        )


def _are_sparse_amounts(sample: Floats) -> bool:
    """Whether a sample has few distinct values only because one fills it. The others are far from counts."""
    values, counts = np.unique(sample, return_counts=True)
    others = np.delete(values, counts.argmax())
    is_filled = counts.max() >= 0.9 * len(sample)
    return bool(is_filled and 4 * len(others) > 3 * (len(sample) - counts.max()) and others.max() > 20)
