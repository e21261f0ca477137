"""All the vectors of one model."""

from collections.abc import Collection
from dataclasses import replace

from driftwire.extras import Extras, unpack
from driftwire.monitor.contracts import FEATURES, Finding, Observations, State
from driftwire.monitor.detectors.blindness import blind, sees_again
from driftwire.monitor.detectors.protocol import Context, Watcher
from driftwire.monitor.detectors.vectors.vector import Records, Vector
from driftwire.monitor.detectors.vectors.wording import cluster_name
from driftwire.monitor.status import ModelStatus, Phase, VectorStatus, shares_key
from driftwire.monitor.wording import short

MOST_VECTORS = 8

_NOTHING = Extras()
_MOST_UNWATCHED = 20


class VectorsWatcher(Watcher):
    def __init__(self, context: Context) -> None:
        self._context = context
        self._vectors: dict[str, Vector] = {}
        self._unwatched: list[str] = []
        self._forgotten: list[str] = []
        """Vectors that it was blind to, until the end of that is announced."""
        self._count = 0

    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        rows = batch.rows(FEATURES)
        first, self._count = self._count, self._count + len(rows)
        findings = [_let_go(name, int(rows[0]), first, int(batch.time[rows[0]])) for name in self._forgotten]
        self._forgotten = []
        if batch.extras is None and not self._vectors:
            return findings
        packed = [None] * len(rows) if batch.extras is None else batch.extras[rows].tolist()
        extras = [_NOTHING if one is None else unpack(one) for one in packed]
        ids, times = [one.id for one in extras], batch.predicted_at[rows]
        starts = dict.fromkeys(self._vectors, 0)
        for place, one in enumerate(extras):
            for name in (
                () if one.vectors.keys() <= starts.keys() else sorted(one.vectors.keys() - starts.keys())
            ):
                if len(self._vectors) < MOST_VECTORS:
                    self._vectors[name], starts[name] = Vector(name, self._context), place
                elif name not in self._unwatched and len(self._unwatched) < _MOST_UNWATCHED:
                    self._unwatched.append(name)
                    findings.append(_too_many(int(rows[place]), first + place, int(times[place])))
        for name, start in starts.items():
            records = Records([one.vectors.get(name) for one in extras], ids, rows, times, first)
            # Each has a fixed share, so that one's arrival changes nothing for another.
            share = 1 / 2 if name == next(iter(starts)) else 1 / (2 * MOST_VECTORS)
            findings += self._vectors[name].observe(records[start:], false_alarm_every / share)
        return findings

    def forget(self, features: Collection[str]) -> None:
        self._forgotten += [name for name, one in self._vectors.items() if name in features and one.is_blind]
        self._vectors = {name: vector for name, vector in self._vectors.items() if name not in features}

    def describe(self, status: ModelStatus, brief: bool = False) -> None:
        phases: set[Phase] = set()
        for name, vector in self._vectors.items():
            drift = vector.drift
            phases.add(
                "blind"
                if vector.is_blind
                else "drifted"
                if drift.is_open
                else "warming_up"
                if drift.warming_up
                else "watching"
            )
            status.vectors[name] = VectorStatus(vector.length)
            if not brief:
                shares = {
                    cluster_name(cluster): share for cluster, share in enumerate(drift.clusters.tolist())
                }
                if shares:
                    status.shares[shares_key(name)] = shares
                    status.observed[shares_key(name)] = dict(
                        zip(shares, drift.cluster_counts.tolist(), strict=True)
                    )
                if drift.projection:
                    status.vectors[name] = VectorStatus(
                        vector.length, *(side.tolist() for side in drift.projection)
                    )
        status.unwatched |= dict.fromkeys(
            self._unwatched, f"a model's first {MOST_VECTORS} vectors are watched"
        )
        order: tuple[Phase, ...] = ("drifted", "watching", "warming_up", "blind")
        if phases:
            status.phases["vectors"] = next(phase for phase in order if phase in phases)

    def to_state(self) -> State:
        vectors = {name: vector.to_state() for name, vector in self._vectors.items()}
        state = {"count": self._count, "vectors": vectors, "unwatched": self._unwatched}
        return state | {"forgotten": self._forgotten} if self._forgotten else state

    def restore(self, state: State) -> None:
        self._count, self._unwatched = state["count"], state["unwatched"]
        self._forgotten = state.get("forgotten", [])
        for name, saved in state["vectors"].items():
            self._vectors[name] = Vector(name, self._context)
            self._vectors[name].restore(saved)


def _let_go(name: str, row: int, index: int, time: int) -> Finding:
    ending = sees_again(row=row, index=index, time=time, part=f"vector {short(name)}")
    closed = {"returned": False, "closed": "the configuration changed"}
    return replace(ending, details=ending.details | closed)


def _too_many(row: int, index: int, time: int) -> Finding:
    reason, remedy = "that is the most for one model", "`ignore` those that matter least, and `reset`"
    part = f"the vectors past the first {MOST_VECTORS}"
    return blind("too_many_vectors", reason, remedy, row=row, index=index, time=time, part=part)
