"""A group of detectors for each value of each segment key, up to a cap."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from driftwire.config.schema import Task
from driftwire.monitor.contracts import (
    FEATURES,
    LABEL,
    PAIR,
    PREDICTION,
    SCORED,
    SEGMENT,
    Flags,
    Observations,
    Report,
    State,
)
from driftwire.monitor.detectors.protocol import Context
from driftwire.monitor.feed.fault import fault
from driftwire.monitor.status import Degradation
from driftwire.monitor.watch.batches import select
from driftwire.monitor.watch.group import EVERY_STREAM, Group
from driftwire.monitor.wording import short
from driftwire.values import DAY, Ints

SHARE = 0.2
"""Of the budget, for all segments. Each has it in its own records, and those add up to the model's."""
_IDLE_TIME = 7 * DAY


@dataclass
class _Segment:
    name: str
    group: Group
    last_time: int = 0


class Segments:
    def __init__(self, context: Context) -> None:
        self._model, self._limits, config = context.model, context.limits, context.config
        # The model's reference period would last far too long if it were counted in a segment's records.
        self._context = replace(context, config=replace(config, reference=None))
        self._segments: dict[str, dict[float, _Segment]] = {key: {} for key in config.segments}
        self._full: list[str] = []
        self._task: Task | None = None
        self._streams = EVERY_STREAM
        self._has_predictions = False
        self._rows = 0

    def groups(self) -> Iterator[Group]:
        return (segment.group for known in self._segments.values() for segment in known.values())

    def degradations(self, task: Task | None) -> Iterator[Degradation]:
        """A value that has gone, as a version that was rolled back has, could never show its recovery."""
        for known in self._segments.values():
            latest = max((segment.last_time for segment in known.values()), default=0)
            for segment in known.values():
                if segment.last_time >= latest - _IDLE_TIME:
                    for one in segment.group.degradations(task):
                        yield msgspec.structs.replace(one, segment=segment.name)

    def arrange(self, task: Task | None, streams: int) -> None:
        self._task, self._streams = task, streams
        for group in self.groups():
            group.arrange(task, streams)

    def learn_reference(self, batches: Sequence[Observations]) -> None:
        parts: dict[str, tuple[Group, list[Observations]]] = {}
        for batch in batches:
            for segment, _, part in self._split(batch, []):
                parts.setdefault(segment.name, (segment.group, []))[1].append(part)
        for group, own in parts.values():
            group.learn_reference(own)
        self._full = []

    def observe(self, batch: Observations) -> list[Report]:
        reports: list[Report] = []
        for segment, rows, part in self._split(batch, reports):
            segment.last_time = max(segment.last_time, int(part.time.max()))
            for source, finding in segment.group.observe(part, SHARE / len(self._segments))[0]:
                # In the first week every segment would repeat the model's provisional warnings.
                if finding.detector != "input" and not finding.details.get("provisional"):
                    reports.append(Report(replace(finding, row=int(rows[finding.row])), source, segment.name))
        self._rows += len(batch.flags)
        return sorted(reports, key=lambda report: report.segment or "")

    def maintain(self, time: int) -> list[str]:
        """At the cap, values that have gone make room for new ones, as versions do. Returns their names."""
        gone = []
        for key in self._full:
            known = self._segments[key]
            for value in [value for value, one in known.items() if 0 < one.last_time < time - _IDLE_TIME]:
                gone.append(known.pop(value).name)
        self._full = [key for key in self._full if len(self._segments[key]) >= self._limits.segments]
        for group in self.groups():
            group.maintain()
        return gone

    def reset(self) -> None:
        self._segments = {key: {} for key in self._segments}
        self._full = []

    def to_state(self) -> State:
        segments = {
            key: [[value, one.name, one.last_time, one.group.to_state()] for value, one in known.items()]
            for key, known in self._segments.items()
        }
        return {
            "segments": segments,
            "full": self._full,
            "predicts": self._has_predictions,
            "rows": self._rows,
        }

    def restore(self, state: State) -> list[str]:
        """Returns the names of the segments that the config no longer has. Call `arrange` next."""
        self._has_predictions, self._rows = state["predicts"], state["rows"]
        self._full = [key for key in state["full"] if key in self._segments]
        gone = []
        for key, saved in state["segments"].items():
            for value, name, last_time, group in saved:
                if key in self._segments and len(self._segments[key]) < self._limits.segments:
                    segment = self._segments[key][value] = self._segment(name)
                    segment.last_time = last_time
                    segment.group.restore(group)
                else:
                    gone.append(name)
        return gone

    def _segment(self, name: str) -> _Segment:
        context = replace(self._context, model=f"{self._model} in {short(name)}")
        return _Segment(name, Group(context, is_segment=True))

    def _flags(self, batch: Observations) -> Flags:
        """A segment hears of a prediction, and of its features, once the segment is known too."""
        flags = batch.flags & np.uint16(SCORED | PAIR | LABEL)
        flags[batch.flags & SEGMENT != 0] |= PREDICTION
        flags[batch.flags & SCORED != 0] |= FEATURES
        if not self._has_predictions:
            predictions = batch.rows(PREDICTION)
            self._has_predictions = len(predictions) > 0
            alone = slice(int(predictions[0]) if len(predictions) else None)
            flags[alone] |= batch.flags[alone] & FEATURES
        return flags

    def _split(
        self, batch: Observations, reports: list[Report]
    ) -> Iterator[tuple[_Segment, Ints, Observations]]:
        flags = self._flags(batch)
        vectors = np.cumsum(batch.flags & (FEATURES | SCORED) != 0) - 1
        for column, (key, known) in enumerate(self._segments.items()):
            values = np.where(flags != 0, batch.segments[:, column], np.nan)
            is_new = ~np.isnan(values) & ~np.isin(values, list(known))
            while is_new.any() and key not in self._full:
                row = int(np.argmax(is_new))
                if len(known) < self._limits.segments:
                    segment = known[float(values[row])] = self._segment(f"{key}={batch.name_of(values[row])}")
                    segment.group.arrange(self._task, self._streams)
                    is_new &= values != values[row]
                else:
                    self._full.append(key)
                    reports.append(self._past_cap(key, row, int(batch.time[row])))
            for value, segment in known.items():
                rows = np.flatnonzero(values == value)
                if len(rows):
                    own = flags[rows]
                    yield segment, rows, select(batch, rows, vectors[rows[own & FEATURES != 0]], own)

    def _past_cap(self, key: str, row: int, time: int) -> Report:
        cap, index = self._limits.segments, self._rows + row
        finding = fault(
            "segments",
            "warning",
            f"Segment {short(key)} of {self._model} has had more than {cap} values",
            row=row,
            index=index,
            began=(index, time),
            before=None,
            after=float(cap),
            subject=key,
            advice="new ones get no detectors: raise `limits.segments`, or use a coarser key",
        )
        return Report(finding, "segments")
