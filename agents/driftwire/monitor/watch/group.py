"""The detectors of a whole model, or of one of its segments."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from driftwire.config.schema import Task
from driftwire.monitor.contracts import PAIR, Finding, Observations, State
from driftwire.monitor.detectors.blindness import is_about_blindness
from driftwire.monitor.detectors.protocol import Context, Watcher
from driftwire.monitor.detectors.registry import DETECTORS, budget_share
from driftwire.monitor.status import Degradation, ModelStatus, Sampled
from driftwire.monitor.watch.batches import STREAMS, count_streams, place
from driftwire.monitor.watch.blind_spots import BlindSpots
from driftwire.monitor.watch.remarks import observe_with_remarks
from driftwire.monitor.watch.settings import changed

EVERY_STREAM = (1 << STREAMS) - 1


@dataclass
class _Slot:
    watcher: Watcher
    base: int
    """The position in its stream of the watcher's first record; negative after a reference file."""
    reference: int | None
    """The length of the reference file's stream, which stands in for the config's `reference`."""


class Group:
    """Detectors are known here only by the keys of their declarations."""

    def __init__(self, context: Context, is_segment: bool = False) -> None:
        self._context, self._is_segment = context, is_segment
        self._slots: dict[str, _Slot] = {}
        self._counts = np.zeros(STREAMS, np.int64)
        self._began: int | None = None
        """The time of the first live record after a reference file."""
        self._task: Task | None = None
        self._blind = BlindSpots(context.model)

    def count(self, stream: int) -> int:
        return int(self._counts[place(stream)])

    def arrange(self, task: Task | None, streams: int = EVERY_STREAM) -> list[str]:
        """Keep the detectors of these streams and this task (both if unknown). Returns those dropped."""
        wanted = [
            key
            for key, detector in DETECTORS.items()
            if detector.is_enabled(self._context.config)
            and detector.stream & streams
            and (task is None or detector.task in (None, task))
            and (detector.in_segments or not self._is_segment)
        ]
        dropped = [key for key in self._slots if key not in wanted]
        self._slots = {key: self._slots.get(key) or self._slot(key, None) for key in wanted}
        self._task = task
        self._blind.close(dropped)
        return dropped

    def learn_reference(self, batches: Sequence[Observations]) -> None:
        counts = np.zeros(STREAMS, np.int64)
        for batch in batches:
            count_streams(batch.flags, counts)
        for key in self._slots:
            if length := int(counts[place(DETECTORS[key].stream)]):
                slot = self._slots[key] = self._slot(key, length)
                slot.base -= length
                for batch in map(self._context.as_pairs, batches) if DETECTORS[key].reads & PAIR else batches:
                    if len(batch.rows(DETECTORS[key].reads)):
                        found = slot.watcher.observe(batch, self._context.budget.every / budget_share(key))
                        for finding in filter(is_about_blindness, found):
                            self._blind.take(key, self._placed(finding, slot.base), is_deferred=True)

    def observe(self, batch: Observations, share: float) -> tuple[list[tuple[str, Finding]], int]:
        """Findings with their detectors, and every flag that occurs. `share` is the group's of the budget."""
        present = count_streams(batch.flags, self._counts)
        if self._began is None:
            self._began = int(batch.predicted_at[0])
        findings = self._blind.overdue(int(batch.time[0]), self._task is not None)
        every = self._context.budget.every
        paired = self._context.as_pairs(batch)
        # Pairs are withheld while their labels cannot be matched.
        readable = present if paired.flags is batch.flags else present & ~PAIR
        for key, slot in self._slots.items():
            detector = DETECTORS[key]
            own = paired if detector.reads & PAIR else batch
            if detector.remarks and findings:
                found = observe_with_remarks(slot.watcher, own, every / (share * budget_share(key)), findings)
            elif readable & detector.reads:
                found = slot.watcher.observe(own, every / (share * budget_share(key)))
            else:
                continue
            for finding in found:
                findings += ((key, one) for one in self._sifted(key, self._placed(finding, slot.base)))
        return findings, present

    def blind_pairs(self, finding: Finding, is_deferred: bool = False) -> list[tuple[str, Finding]]:
        """Take a finding of `detectors.blindness` about all pairs, for the first detector of pairs."""
        key = next((key for key in self._slots if DETECTORS[key].stream == PAIR), None)
        return [(key, one) for one in self._blind.take(key, finding, is_deferred)] if key else []

    def maintain(self) -> None:
        for slot in self._slots.values():
            slot.watcher.maintain()

    def forget(self, features: Collection[str], spared: Collection[str] = ()) -> list[str]:
        """Returns the detectors that had to start again."""
        restarted = [key for key, slot in self._slots.items() if slot.watcher.rests_on(features)]
        self.restart(restarted)
        for key, slot in self._slots.items():
            if key not in spared:
                slot.watcher.forget(features)
        return restarted

    def restart(self, keys: Collection[str] = DETECTORS) -> None:
        self._slots = {
            key: self._slot(key, None) if key in keys else slot for key, slot in self._slots.items()
        }
        self._blind.close(keys)

    def describe(self, status: ModelStatus, task: Task | None, brief: bool) -> None:
        for key, slot in self._slots.items():
            if DETECTORS[key].task in (None, task):
                slot.watcher.describe(status, brief)
                status.readings += (
                    Sampled(metric.name, labels, value)
                    for metric, labels, value, _ in slot.watcher.readings(status)
                    if value is not None
                )
        self._blind.describe(status, [key for key in self._slots if DETECTORS[key].task in (None, task)])

    def degradations(self, task: Task | None) -> Iterator[Degradation]:
        for key, slot in self._slots.items():
            if DETECTORS[key].task in (None, task):
                for one in slot.watcher.degradations():
                    # A change cannot have begun in the reference file.
                    is_early = slot.reference is not None and one.since < (self._began or 0)
                    yield msgspec.structs.replace(one, since=self._began) if is_early else one

    def to_state(self) -> State:
        slots = {
            key: [self._settings(key), slot.base, slot.reference, slot.watcher.to_state()]
            for key, slot in self._slots.items()
        }
        return {"counts": self._counts, "began": self._began, "slots": slots, "blind": self._blind.to_state()}

    def restore(self, state: State) -> list[str]:
        """Returns the detectors whose state the config has invalidated. Call `arrange` next."""
        self._counts, self._began = state["counts"], state["began"]
        self._slots, lost = {}, []
        for key, (settings, base, reference, saved) in state["slots"].items():
            if changed(settings, self._settings(key)):
                lost.append(key)
            else:
                self._slots[key] = _Slot(self._watcher(key, reference), base, reference)
                self._slots[key].watcher.restore(saved)
        if "blind" in state:
            self._blind.restore(state["blind"])
            self._blind.close(lost)
        return lost

    def _sifted(self, key: str, finding: Finding) -> list[Finding]:
        if not is_about_blindness(finding):
            return [finding]
        # Until the task is known, a detector of the other task runs too, and has no business to see.
        return self._blind.take(key, finding, self._task is None and DETECTORS[key].task is not None)

    def _slot(self, key: str, reference: int | None) -> _Slot:
        return _Slot(self._watcher(key, reference), self.count(DETECTORS[key].stream), reference)

    def _watcher(self, key: str, reference: int | None) -> Watcher:
        context = self._context
        if reference is not None:
            context = replace(context, config=replace(context.config, reference=reference))
        return DETECTORS[key].build(context)

    def _settings(self, key: str) -> State:
        return DETECTORS[key].settings_of(self._context.config, self._context.limits)

    def _placed(self, finding: Finding, base: int) -> Finding:
        """Positions count the live stream, whenever its watcher began."""
        change = finding.change_index + base
        change_time = finding.change_time if change >= 0 or self._began is None else self._began
        return replace(
            finding, index=finding.index + base, change_index=max(change, 0), change_time=change_time
        )
