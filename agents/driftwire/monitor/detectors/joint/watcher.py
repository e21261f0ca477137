"""`JointDrift` in service, on a model's features."""

from collections.abc import Collection

import numpy as np

from driftwire.monitor.contracts import FEATURES, Finding, Observations, State
from driftwire.monitor.detectors.protocol import Context, Watcher
from driftwire.monitor.detectors.rows import detector_settings, ending_details
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.wording import listing, movement, rate, short
from driftwire_models.joint import JointChange, JointDrift

SUBJECT = "(joint)"

_BUSY = 10_000_000
"""Records a budget, about 4 a second in the default 30 days. A faster stream is sampled down to this."""
_LONGEST_STRIDE = 15
_NAMED = 3
_LISTED = 10


class JointWatcher(Watcher):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._joint = JointDrift(categorical=context.config.categorical, **detector_settings(context))
        self._count = 0
        self._stride = 1
        self._told: Finding | None = None
        """The drift that is open."""

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        rows, joint = batch.rows(FEATURES), self._joint
        first, self._count = self._count, self._count + len(rows)
        findings = [self._closed(self._told, int(rows[0]), first)] if self._told and not joint.is_open else []
        # The reference is not sampled, since it is counted in records.
        unsampled = len(rows) if self._stride == 1 else max((self._context.config.reference or 0) - first, 0)
        values, places = batch.features_of(FEATURES), np.arange(len(rows))
        if unsampled < len(rows):
            places = places[((first + places) % self._stride == 0) | (places < unsampled)]
            values = values[places]
        joint.false_alarm_every = max(false_alarm_every / self._stride, 2)
        taken, times = joint.count, batch.predicted_at[rows[places]]
        for change in joint.update_coded(np.ascontiguousarray(values), batch.feature_names, times):
            place = int(places[change.index - taken])
            findings.append(self._finding(change, int(rows[place]), first + place))
        return findings

    def maintain(self) -> None:
        # Odd, so that two producers that take turns are both seen.
        self._stride = min(max(int(self._context.budget.every // _BUSY), 1), _LONGEST_STRIDE) | 1
        if self._joint.is_stale:
            self._joint.relearn()

    def forget(self, features: Collection[str]) -> None:
        watched = self._joint.features
        if watched is None or not set(watched).isdisjoint(features):
            config = self._context.config
            left = max((config.reference or 0) - self._count, 0) or None
            settings = detector_settings(self._context) | {"reference": left}
            self._joint = JointDrift(categorical=config.categorical, **settings)

    def describe(self, status: ModelStatus, brief: bool = False) -> None:
        joint = self._joint
        if len(joint.names if joint.features is None else joint.features) > 1:
            status.phases["joint"] = (
                "drifted" if joint.is_open else "warming_up" if joint.warming_up else "watching"
            )

    def to_state(self) -> State:
        told = self._told and [
            self._told.change_index,
            self._told.change_time,
            self._told.before,
            self._told.after,
        ]
        return {"joint": self._joint.to_state(), "count": self._count, "stride": self._stride, "told": told}

    def restore(self, state: State) -> None:
        self._joint = JointDrift.from_state(state["joint"], self._context.budget)
        self._count, self._stride = state["count"], state["stride"]
        if told := state["told"]:
            self._told = Finding(0, "slwe", "drift", SUBJECT, 0, told[0], told[1], told[2], told[3], None, "")

    def _finding(self, change: JointChange, row: int, index: int) -> Finding:
        pair, model = change.pairs[0], self._context.model
        measure = "correlation" if pair.is_correlation else "association (Cramér's V)"
        what = f"{measure} of features {short(pair.first)} and {short(pair.second)} of {model}"
        summary = f"The {what} {movement(pair.before, pair.after, rate)}"
        if abs(pair.after - pair.before) < 0.15:
            summary = (
                f"Features {short(pair.first)} and {short(pair.second)} of {model} are paired differently"
            )
        others = [short(name) for name in change.features if name not in pair[:2]]
        if others:
            more = [f"{len(others) - _NAMED} more"] if len(others) > _NAMED else []
            summary += f", with {listing([*others[:_NAMED], *more])} involved too,"
        if change.kind == "stayed":
            summary = f"{summary.rstrip(',')}, and that has settled"
        elif change.kind == "returned":
            summary = f"The {what} is back to what it was"
        details = {
            "method": "joint",
            "features": {name: round(share, 3) for name, share in list(change.features.items())[:_LISTED]},
            "pairs": [
                {
                    "features": [one.first, one.second],
                    "measure": "correlation" if one.is_correlation else "cramers_v",
                    "before": round(one.before, 3),
                    "after": round(one.after, 3),
                }
                for one in change.pairs
            ],
        }
        kind, more_details = ending_details(change.kind)
        finding = Finding(
            row=row,
            detector="slwe",
            kind=kind,
            subject=SUBJECT,
            index=index,
            change_index=max(index - (change.index - change.change_index) * self._stride, 0),
            change_time=change.change_time,
            before=round(pair.before, 3),
            after=round(pair.after, 3),
            worse=None,
            summary=summary,
            details=details | more_details,
        )
        if kind != "warning":
            self._told = finding if kind == "drift" else None
        return finding

    def _closed(self, told: Finding, row: int, index: int) -> Finding:
        self._told, reason = None, "its features are now read differently"
        return Finding(
            row=row,
            detector="slwe",
            kind="settled",
            subject=SUBJECT,
            index=index,
            change_index=told.change_index,
            change_time=told.change_time,
            before=told.before,
            after=told.after,
            worse=None,
            summary=f"The alarm on the joint drift of {self._context.model} is closed because {reason}",
            details={"method": "joint", "returned": False, "closed": reason},
        )
