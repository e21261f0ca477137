"""One vector of one model: its length, and `EmbeddingDrift` on the records that have that length."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from driftwire.extras import MOST_DIMENSIONS, length_of, unpack_vectors
from driftwire.monitor.contracts import Finding, State
from driftwire.monitor.detectors.blindness import blind, sees_again
from driftwire.monitor.detectors.calendar import calendar_details
from driftwire.monitor.detectors.protocol import Context
from driftwire.monitor.detectors.rows import detector_settings, ending_details
from driftwire.monitor.detectors.vectors.lengths import LengthFaults
from driftwire.monitor.detectors.vectors.wording import sentence
from driftwire.monitor.wording import short
from driftwire.values import Ints
from driftwire_models.joint import EmbeddingChange, EmbeddingDrift

_NEW_LENGTH = 1000
"""Records in a row with one other length, after which that one is watched."""
_FIRST_LENGTH = 20
"""Likewise while there have been fewer records than that, since the very first may be a stray."""
_JUDGED_AT = 200
_STEADY = 0.5
"""The least share of the first records that have one length, for the list to be a vector."""
_SLICE = 1 << 20
"""The most numbers that are unpacked at a time."""


@dataclass(frozen=True)
class Records:
    """Consecutive records of the stream of features."""

    vectors: Sequence[bytes | int | None]
    ids: Sequence[str | None]
    rows: Ints
    times: Ints
    first: int
    """The index of the first."""

    def __getitem__(self, part: slice) -> "Records":
        return Records(
            self.vectors[part], self.ids[part], self.rows[part], self.times[part], self.first + part.start
        )


class Vector:
    def __init__(self, name: str, context: Context) -> None:
        self.name, self._context = name, context
        self._what = f"vector {short(name)} of {context.model}"
        self._faults = LengthFaults(name, self._what)
        self.drift = EmbeddingDrift(**detector_settings(context))
        self.length = 0
        """That of the records which `drift` takes."""
        self.is_blind = False
        self._other, self._run = 0, 0
        """The latest other length, and how many records in a row have had it."""
        self._seen, self._fitting, self._began = 0, 0, 0
        """Since `length` was set: records with a vector, those with that length, and the first's index."""

    def observe(self, records: Records, false_alarm_every: float) -> list[Finding]:
        lengths = np.array([0 if one is None else length_of(one) for one in records.vectors], np.int64)
        self.drift.false_alarm_every = max(false_alarm_every, 2)
        findings, start = [], 0
        while start < len(lengths):
            if not self.length:
                self.length = self._faults.usual = int(lengths[start])
                self._began = records.first + start
                findings += self._sight(records, start)
            stop = start + self._until_news(lengths[start:])
            part = records[start:stop]
            findings += self._faults.observe(lengths[start:stop], part.rows, part.times, part.first)
            findings += self._watch(part, np.flatnonzero(lengths[start:stop] == self.length))
            if self._run >= self._patience():
                findings += self._switch(records, stop - 1)
            elif self._seen == _JUDGED_AT and lengths[stop - 1]:
                findings += self._sight(records, stop - 1)
            start = stop
        return findings

    def to_state(self) -> State:
        counts = [self.length, self._other, self._run, self._seen, self._fitting, self._began]
        return {
            "counts": counts,
            "is_blind": self.is_blind,
            "faults": self._faults.to_state(),
            "drift": self.drift.to_state(),
        }

    def restore(self, state: State) -> None:
        self.length, self._other, self._run, self._seen, self._fitting, self._began = state["counts"]
        self.is_blind = state["is_blind"]
        self._faults.restore(state["faults"])
        self.drift = EmbeddingDrift.from_state(state["drift"], self._context.budget)

    def _patience(self) -> int:
        return _FIRST_LENGTH if self._fitting < _FIRST_LENGTH else _NEW_LENGTH

    def _until_news(self, lengths: Ints) -> int:
        """Count records up to the one that calls for a new length, or for a verdict on their lengths."""
        if self._seen >= _JUDGED_AT and (lengths == self.length).all():
            self._seen, self._fitting, self._run = self._seen + len(lengths), self._fitting + len(lengths), 0
            return len(lengths)
        for place, length in enumerate(lengths.tolist()):
            if length:
                self._seen += 1
                if length == self.length:
                    self._fitting, self._run = self._fitting + 1, 0
                else:
                    self._other, self._run = length, self._run * (length == self._other) + 1
                if self._run >= self._patience() or self._seen == _JUDGED_AT:
                    return place + 1
        return len(lengths)

    def _switch(self, records: Records, place: int) -> list[Finding]:
        told = self.drift.close()
        findings = (
            [self._finding(told, records, place, {"closed": "the vector's length has changed"})]
            if told
            else []
        )
        if self._faults.is_warming_up:
            self._faults = LengthFaults(self.name, self._what)
            self._faults.usual = self._other
        self.length, self._run, self._seen, self._fitting = self._other, 0, 0, 0
        self._began = records.first + place + 1
        self.drift = EmbeddingDrift(
            self.drift.false_alarm_every, **detector_settings(self._context) | {"reference": None}
        )
        return findings + self._sight(records, place)

    def _sight(self, records: Records, place: int) -> list[Finding]:
        where: dict[str, Any] = {"row": int(records.rows[place]), "index": records.first + place}
        where |= {"time": int(records.times[place]), "part": f"vector {short(self.name)}"}
        self.is_blind = True
        if self.length > MOST_DIMENSIONS:
            reason = f"it has {self.length:,} dimensions, and {MOST_DIMENSIONS:,} is the most"
            return [blind("too_many_dimensions", reason, "send fewer, or `ignore` it", **where)]
        if self._fitting < _STEADY * self._seen:
            remedy = "send a summary of it, such as its length or its mean, and `ignore` the list"
            return [blind("varying_length", "its length varies from record to record", remedy, **where)]
        self.is_blind = False
        return [sees_again(**where)]

    def _watch(self, records: Records, places: Ints) -> list[Finding]:
        findings = []
        for start in range(0, 0 if self.is_blind else len(places), step := _SLICE // self.length + 1):
            own = places[start : start + step].tolist()
            packed = [vector for place in own if isinstance(vector := records.vectors[place], bytes)]
            taken, ids = self.drift.count, [records.ids[place] for place in own]
            for change in self.drift.update_many(
                unpack_vectors(packed, self.length), records.times[own], ids
            ):
                findings.append(self._finding(change, records, own[change.index - taken], {}))
        return findings

    def _finding(
        self, change: EmbeddingChange, records: Records, place: int, more: dict[str, str]
    ) -> Finding:
        index = records.first + place

        def in_stream(own: int) -> int:
            """Exact where every record has had the vector since it was first seen."""
            spacing = (index - self._began + 1) / (change.index + 1)
            return max(index - round((change.index - own) * spacing), 0)

        kind, details = ending_details(change.kind)
        details |= {"method": "embedding", "moved": change.what, **more}
        if change.cluster is not None:
            details["cluster"] = change.cluster + 1
        if change.kind != "returned":
            details["distance"] = round(change.distance, 4)
        if change.examples:
            details["examples"] = list(change.example_ids)
            details["example_indexes"] = list(map(in_stream, change.examples))
        summary = sentence(self._what, change)
        if more:
            summary = f"The alarm on {self._what} is closed because {more['closed']}"
        elif change.example_ids and kind == "drift":
            details["advice"] = f"typical records are {', '.join(map(short, change.example_ids[:3]))}"
        if change.by_calendar:
            details |= calendar_details(False, True, round(change.before, 4))
        return Finding(
            row=int(records.rows[place]),
            detector="slwe",
            kind=kind,
            subject=self.name,
            index=index,
            change_index=in_stream(change.change_index),
            change_time=change.change_time,
            before=round(change.before, 4),
            after=round(change.after, 4),
            worse=None,
            summary=summary,
            details=details,
        )
