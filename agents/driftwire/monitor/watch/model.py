"""One model's watch: its detectors, its feed's faults and its incidents."""

from collections.abc import Collection, Sequence
from zoneinfo import ZoneInfo

from driftwire.config.schema import Limits, ModelConfig, Task
from driftwire.errors import FormatVersionError
from driftwire.events import Event
from driftwire.monitor.budget import Budget
from driftwire.monitor.contracts import FEATURES, LABEL, PAIR, PREDICTION, SCORED, Observations, Report, State
from driftwire.monitor.detectors.blindness import is_about_blindness
from driftwire.monitor.detectors.protocol import Context
from driftwire.monitor.detectors.registry import DETECTORS
from driftwire.monitor.feed import Feed
from driftwire.monitor.forecast import FeatureWindows, ForecastJob
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.task import TaskGuess, configured_task
from driftwire.monitor.watch import segments
from driftwire.monitor.watch.absorbed import AbsorbedFeatures
from driftwire.monitor.watch.batches import stretch
from driftwire.monitor.watch.group import Group
from driftwire.monitor.watch.incidents import Incidents
from driftwire.monitor.watch.labels import LabelMatch
from driftwire.monitor.watch.outputs import COUNTED, OutputWatch
from driftwire.monitor.watch.settings import (
    changed,
    feature_paths,
    reading_settings,
    streams_read_differently,
)
from driftwire.monitor.watch.stored_codes import StoredCodes
from driftwire.monitor.watch.time_features import TimeFeatures
from driftwire.monitor.wording import title
from driftwire.values import is_within

_VERSION = 1
_FIRST_REVIEW = 32
_REVIEW_EVERY = 32_768
_BY_TASK = [key for key, one in DETECTORS.items() if one.task is None and one.stream in (PREDICTION, LABEL)]
"""The task decides whether these watch classes or numbers."""
_OF_PAIRS = [key for key, one in DETECTORS.items() if one.reads & PAIR]
_OF_EACH_FEATURE = [key for key, one in DETECTORS.items() if one.is_per_feature]
_FROM_FEATURES = [key for key, one in DETECTORS.items() if one.severity == "critical" and one.reads & SCORED]
"""These tell performance from all features together, so they start again when one is forgotten."""
_CONFIG_CHANGED = "the configuration changed"


class ModelWatch:
    """Events depend only on the rows and ticks, never on where the rows were cut into batches.

    Whatever one part does to another, such as a new task or budget, therefore happens between two stretches
    of rows, and batches are cut at those places.
    """

    def __init__(self, model: str, config: ModelConfig, limits: Limits) -> None:
        self._model, self._config = model, config
        self._budget = Budget(config.false_alarm_every)
        self._guess = TaskGuess(config)
        self._labels = LabelMatch(title(model), config)
        context = Context(title(model), config, limits, self._budget, self._labels.as_pairs)
        self._whole = Group(context)
        self._segments = segments.Segments(context)
        self._outputs = OutputWatch(context)
        self._time_features = TimeFeatures(config)
        self._absorbed = AbsorbedFeatures()
        self._feed = Feed(title(model), config, self._budget)
        self._stored_codes = StoredCodes(config)
        self._windows = FeatureWindows(model, config)
        self._incidents = Incidents(model, ZoneInfo(config.timezone))
        self._rows = 0
        self._next_review = _FIRST_REVIEW
        self._reference_end = config.reference or 0
        """The record before which segments say nothing."""
        self._arrange()

    @property
    def wants_items(self) -> bool:
        """Whether the join should hold the items of predictions and labels that are lists."""
        return self._outputs.wants_items

    @property
    def _task(self) -> Task | None:
        return self._outputs.task or self._guess.task

    def learn_reference(self, batches: Sequence[Observations]) -> None:
        """Take a reference file, before any live record."""
        for batch in batches:
            start = 0
            while start < len(batch.flags) and not self._guess.is_final:
                stop = self._guess.rows_until_verdict(batch, start, len(batch.flags))
                self._guess.learn(stretch(batch, start, stop))
                start = stop
            self._feed.features.learn_reference(batch)
        self._outputs.learn_reference(batches)
        self._arrange()
        for notice in self._labels.learn_reference([] if self._outputs.is_several else batches, self._task):
            self._whole.blind_pairs(notice, is_deferred=True)
        batches = self._time_features.learn_reference(batches)
        self._whole.learn_reference(batches)
        if self._config.segments:
            self._segments.learn_reference(batches)
        if self._config.tdx.enabled:
            self._windows.learn_reference(batches)
        self._reference_end = 0

    def observe(self, batch: Observations) -> list[Event]:
        batch = self._stored_codes.restored(batch)
        events, start = [], 0
        while start < len(batch.flags):
            if self._incidents.has_endings:
                events += self._incidents.end_abandoned(int(batch.time[start]))
            stop = min(len(batch.flags), start + self._next_review - self._rows)
            if not self._guess.is_final:
                stop = self._guess.rows_until_verdict(batch, start, stop)
            stop = self._outputs.rows_until_verdict(batch, start, stop)
            stop = self._absorbed.rows_until_news(batch, start, stop)
            if not self._outputs.is_several:
                stop = self._labels.rows_until_news(batch, start, stop)
            stop, timely = self._time_features.take(batch, start, stop)
            if timely:
                self._forget(timely, "it only tells the time", is_read_alike=True)
                events += self._incidents.end_abandoned(int(batch.time[start]))
            events += self._observe(stretch(batch, start, stop))
            start = stop
        return events

    def tick(self, now: int) -> list[Event]:
        """Changes nothing unless it gives events."""
        events = self._incidents.end_abandoned(now) if self._incidents.has_endings else []
        for report in self._feed.tick(now):
            events += self._incidents.take(report, now, self._rows)
        return events

    def reset(self, now: int) -> list[Event]:
        """Close the open incidents, and take the records that follow as the reference."""
        self._incidents.abandon(lambda member: True, "the model was reset")
        events = self._incidents.end_abandoned(now)
        self._incidents.forget()
        self._guess = TaskGuess(self._config)
        self._labels.restart()
        self._stored_codes = StoredCodes(self._config)
        self._whole.restart()
        self._segments.reset()
        self._outputs.reset()
        self._absorbed = AbsorbedFeatures()
        self._time_features = TimeFeatures(self._config)
        self._feed.reset()
        self._windows = FeatureWindows(self._model, self._config)
        self._reference_end = self._records() + (self._config.reference or 0)
        self._arrange()
        return events

    def describe(self, status: ModelStatus, brief: bool = False) -> None:
        status.task = task = self._outputs.task or self._guess.best_guess()
        self._whole.describe(status, task, brief)
        self._outputs.describe(status, brief)
        if self._labels.is_blind:
            status.phases |= {name: "blind" for name, own in status.phases.items() if own == "needs_labels"}
        if self._config.tdx.enabled:
            self._windows.describe(status)
        status.missing, status.time_features = self._feed.features.missing(), self._time_features.kinds()
        # A null vector leaves an empty feature of its name, and a feature that tells the time has no values.
        for name in (*status.vectors, *status.time_features):
            status.unwatched.pop(name, None)
        status.degraded = [
            *self._whole.degradations(task),
            *self._outputs.degradations(),
            *self._segments.degradations(task),
        ]
        self._incidents.describe(status)

    def forecast_jobs(self) -> list[ForecastJob]:
        jobs, timely = self._windows.jobs() if self._config.tdx.enabled else [], self._time_features.kinds()
        return [job for job in jobs if job.feature not in timely]

    def to_state(self) -> State:
        return {
            "version": _VERSION,
            "settings": self._settings(),
            "rows": [self._rows, self._next_review, self._reference_end],
            "budget": self._budget.to_state(),
            "guess": self._guess.to_state(),
            "stored_codes": self._stored_codes.to_state(),
            "labels": self._labels.to_state(),
            "whole": self._whole.to_state(),
            "segments": self._segments.to_state(),
            "outputs": self._outputs.to_state(),
            "time_features": self._time_features.to_state(),
            "vectors": self._absorbed.known,
            "feed": self._feed.to_state(),
            "windows": self._windows.to_state(),
            "incidents": self._incidents.to_state(),
        }

    @classmethod
    def from_state(
        cls, model: str, config: ModelConfig, limits: Limits, state: State
    ) -> tuple["ModelWatch", list[str]]:
        """Keeps what the config does not invalidate, and says in sentences what it has reset."""
        if state["version"] > _VERSION:
            raise FormatVersionError(f"The saved state of model {model!r}", state["version"], _VERSION)
        watch = cls(model, config, limits)
        return watch, watch._restore(state)

    def _restore(self, state: State) -> list[str]:
        self._rows, self._next_review, self._reference_end = state["rows"]
        old, new = state["settings"], self._settings()
        self._budget.restore(state["budget"])
        self._feed.restore(state["feed"])
        self._stored_codes = StoredCodes.from_state(self._config, state.get("stored_codes"))
        self._incidents.restore(state["incidents"])
        if old["task"] == new["task"]:
            self._guess.restore(state["guess"])
        lost = self._whole.restore(state["whole"])
        gone = self._segments.restore(state["segments"])
        streams = streams_read_differently(old.get("reading", {}), self._config)
        stale = [key for key, detector in DETECTORS.items() if detector.reads & streams]
        is_read_alike = old["task"] == new["task"] and not streams & PAIR
        if "labels" in state and is_read_alike:
            self._labels.restore(state["labels"])
        elif state.get("labels", {}).get("mode") == "blind":
            stale += _OF_PAIRS
        self._labels.count = self._whole.count(PAIR)
        if "time_features" in state and not streams & FEATURES:
            self._time_features.restore(state["time_features"])
        output_changes = self._restore_outputs(state, is_read_alike)
        is_split_alike = old.get("vectors") is not None and not changed(old["vectors"], new["vectors"])
        self._absorbed = AbsorbedFeatures(state.get("vectors") if is_split_alike else [])
        if new["task"] not in (None, old["task"], state["guess"]["task"]) and self._rows:
            stale += _BY_TASK
        lost += [key for key in state["whole"]["slots"] if key in stale and key not in lost]
        for group in (self._whole, *self._segments.groups()):
            group.restart(stale)
        dropped = [key for key in self._arrange(_CONFIG_CHANGED) if key in state["whole"]["slots"]]
        changes = [f"{DETECTORS[key].title} is no longer run" for key in dropped]
        changes += [f"{DETECTORS[key].title} starts a new reference, as its settings changed" for key in lost]
        changes += output_changes
        if gone:
            changes.append(f"{len(gone)} segments are no longer watched")
        if old["windows"] == new["windows"] and not streams & FEATURES:
            self._windows = FeatureWindows.from_state(self._model, self._config, state["windows"])
        else:
            changes.append("the forecasts start a new reference, as their settings changed")
        if streams & FEATURES:
            self._feed.features.forget()
        names = {name for key in ("categorical", "ignore") for name in {*old[key]} ^ {*new[key]}}
        ignored = {*new["ignore"]} - {*old["ignore"]}
        names |= {
            name for name in self._feed.features.missing() for outer in ignored if is_within(name, outer)
        }
        features = sorted(names.union(changed(old.get("feature_paths", {}), new["feature_paths"])))
        if features:
            changes.append(
                f"features {', '.join(features)} start a new reference, as they are read differently"
            )
            self._forget(features, _CONFIG_CHANGED)
        if old["reference_file"] != new["reference_file"]:
            changes.append("`reference_file` is read only for a new model, so the reference stays as it was")
        self._incidents.abandon(
            lambda member: (
                member.source in lost
                or member.segment in gone
                or (member.source.startswith("feature") and bool(streams & FEATURES))
            ),
            _CONFIG_CHANGED,
        )
        return changes

    def _restore_outputs(self, state: State, is_read_alike: bool) -> list[str]:
        if "outputs" not in state:
            # Snapshot 1 took every list for one class, and its labels may have shown that to be right.
            if self._guess.is_final and self._guess.task == "classification":
                self._outputs.assume_classes()
            return []
        lost = self._outputs.restore(state["outputs"])
        self._incidents.abandon(lambda member: (member.segment, member.source) in lost, _CONFIG_CHANGED)
        if is_read_alike:
            return ["the outputs' detectors whose settings changed start a new reference"] * bool(lost)
        was_several = self._outputs.is_several
        self._outputs.reset()
        return ["the outputs start a new reference, as they are read differently"] * was_several

    def _forget(self, features: Collection[str], reason: str, is_read_alike: bool = False) -> None:
        """The feed keeps a feature that is read alike, and no degradation ends because of it."""
        if not is_read_alike:
            self._feed.features.forget(features)
            self._incidents.abandon(
                lambda member: (
                    member.source in _FROM_FEATURES
                    or (member.subject in features and member.source.startswith("feature"))
                ),
                reason,
            )
        groups, spared = (self._whole, *self._segments.groups()), _FROM_FEATURES if is_read_alike else ()
        restarted = {key for group in groups for key in group.forget(features, spared)}
        self._incidents.abandon(
            lambda member: (
                member.source in restarted
                or (member.subject in features and member.source in _OF_EACH_FEATURE)
            ),
            reason,
        )

    def _settings(self) -> State:
        config = self._config
        return {
            "task": configured_task(config),
            "categorical": list(config.categorical),
            "ignore": list(config.ignore),
            "reading": reading_settings(config),
            "feature_paths": feature_paths(config),
            "vectors": {"named": config.vectors, "length": config.vector_length},
            "windows": [config.tdx.enabled, config.reference],
            "reference_file": config.reference_file and config.reference_file.name,
        }

    def _records(self) -> int:
        return max(self._whole.count(PREDICTION), self._whole.count(FEATURES))

    def _arrange(self, reason: str = "the labels show another task") -> list[str]:
        dropped = self._whole.arrange(self._task, self._outputs.streams_left)
        self._segments.arrange(self._task, self._outputs.streams_left)
        outputs, gone = self._outputs.segments(), self._outputs.take_gone()
        self._incidents.abandon(
            lambda member: (
                member.segment in gone or (member.source in dropped and member.segment not in outputs)
            ),
            reason,
        )
        return dropped

    def _observe(self, batch: Observations) -> list[Event]:
        records = self._records()
        notices = [] if self._outputs.is_several else self._labels.learn_names(batch)
        as_sent, batch = batch, self._time_features.masked(batch)
        findings, present = self._whole.observe(batch, 1 - segments.SHARE if self._config.segments else 1)
        reports = self._feed.observe(as_sent, present) + [
            Report(finding, source) for source, finding in findings
        ]
        reports += self._outputs.observe(batch)
        if self._config.segments:
            first = self._first_row_past_reference(batch, records)
            reports += [
                r for r in self._segments.observe(batch) if r.segment is None or r.finding.row >= first
            ]
        if present & FEATURES and self._config.tdx.enabled:
            self._windows.observe(batch)
        events = self._events(reports + [Report(notice, "labels") for notice in notices], batch)
        if not self._guess.is_final:
            task = self._guess.task
            self._guess.learn(batch)
            if self._guess.task != task:
                self._arrange()
        was_several = self._outputs.is_several
        events += self._events(self._learn_outputs(batch), batch)
        if not (was_several or self._outputs.is_several):
            events += self._events(self._match_labels(batch), batch)
        if absorbed := self._absorbed.take(batch):
            self._forget(absorbed, "it is now part of a vector")
        self._rows += len(batch.flags)
        if self._rows == self._next_review:
            self._review(int(batch.time[-1]))
        return events

    def _events(self, reports: list[Report], batch: Observations) -> list[Event]:
        events = []
        for report in sorted(reports, key=lambda report: report.finding.row):
            row = report.finding.row
            placed = report._replace(reached=int(batch.predicted_at[row]))
            events += self._incidents.take(placed, int(batch.time[row]), self._rows + row)
        return events

    def _learn_outputs(self, batch: Observations) -> list[Report]:
        if not self._outputs.is_at_work(batch):
            return []
        known = self._outputs.watched()
        reports = self._outputs.learn(batch, [self._whole.count(stream) for stream in COUNTED])
        if bool(known) != self._outputs.is_several:
            self._labels.restart()
            self._guess = TaskGuess(self._config)
        if known != self._outputs.watched():
            self._arrange("the predictions have turned out to mean something else")
        return reports

    def _match_labels(self, batch: Observations) -> list[Report]:
        verdict = self._labels.judge(batch, self._guess.task)
        if verdict is None:
            return []
        reports = []
        # A restart would close the blindness that has ended, or that is about to be said, as abandoned.
        for notice in verdict.endings:
            reports += [Report(finding, key) for key, finding in self._whole.blind_pairs(notice)]
        if verdict.is_new_reading:
            for group in (self._whole, *self._segments.groups()):
                group.restart(_OF_PAIRS)
            self._incidents.abandon(lambda member: member.source in _OF_PAIRS, "the labels are read anew")
        for notice in verdict.notices:
            if is_about_blindness(notice):
                reports += [Report(finding, key) for key, finding in self._whole.blind_pairs(notice)]
            else:
                reports.append(Report(notice, "labels"))
        return reports

    def _first_row_past_reference(self, batch: Observations, records: int) -> int:
        if records >= self._reference_end:
            return 0
        stream = PREDICTION if self._whole.count(PREDICTION) else FEATURES
        rows = batch.rows(stream)
        left = self._reference_end - (self._whole.count(stream) - len(rows))
        return int(rows[left - 1]) + 1 if left <= len(rows) else len(batch.flags)

    def _review(self, time: int) -> None:
        """The slow work, at fixed rows: often at first, and then seldom."""
        self._next_review += min(self._rows, _REVIEW_EVERY)
        if self._records():
            self._budget.measure(self._records(), self._feed.last_time)
        self._whole.maintain()
        self._outputs.maintain()
        gone = self._segments.maintain(time)
        self._incidents.abandon(lambda member: member.segment in gone, "the segment has no more records")
        self._incidents.lapse(time, self._rows)
