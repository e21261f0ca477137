"""Everything that watches one model's feed."""

from driftwire.config.schema import ModelConfig
from driftwire.monitor.budget import Budget
from driftwire.monitor.contracts import FEATURES, SAMPLED, UNWATCHED_FEATURE, Observations, Report, State
from driftwire.monitor.feed.features import FeatureFaults
from driftwire.monitor.feed.matches import Matches
from driftwire.monitor.feed.pauses import STREAMS, Silence, Stoppage
from driftwire.monitor.feed.records import RecordFaults
from driftwire.monitor.feed.sampling import SamplingWarning
from driftwire.values import micros


class Feed:
    def __init__(self, model: str, config: ModelConfig, budget: Budget) -> None:
        silence = micros(config.silence) if config.silence else None
        self.features = FeatureFaults(model, config, budget)
        self._silence = Silence(model, silence)
        self._records = RecordFaults(model)
        self._sampling = SamplingWarning(model)
        self._parts: dict[str, Silence | Stoppage | Matches | RecordFaults] = {
            "silence": self._silence,
            **{f"{name}_stopped": Stoppage(model, name, silence) for name in STREAMS},
            "matches": Matches(model, silence, micros(config.label_wait)),
            "records": self._records,
        }

    @property
    def last_time(self) -> int:
        """Event time of the latest prediction or feature vector. Labels may run on another clock."""
        return self._silence.last_time

    def observe(self, batch: Observations, present: int) -> list[Report]:
        """`present` has every flag that occurs in the batch."""
        reports = [Report(found, "feed") for part in self._parts.values() for found in part.observe(batch)]
        if present & FEATURES:
            for found in self.features.observe(batch):
                reports.append(Report(found, f"feature {found.details['fault']}"))
        if present & SAMPLED:
            reports += [Report(found, "feed") for found in self._sampling.observe(batch)]
        if present & UNWATCHED_FEATURE:
            reports += [Report(found, "feed") for found in self.features.too_many_names(batch)]
        return reports

    def tick(self, now: int) -> list[Report]:
        return [Report(found, "feed") for found in self._silence.tick(now) + self._records.tick(now)]

    def reset(self) -> None:
        """A retrained model may have other features. What was learned of its pauses and matches stays."""
        self.features.forget()
        for part in self._parts.values():
            part.reset()
        self._sampling.is_given = False

    def to_state(self) -> State:
        states = {name: part.to_state() for name, part in self._parts.items()}
        return states | {"features": self.features.to_state(), "sampling": self._sampling.is_given}

    def restore(self, state: State) -> None:
        self.features.restore(state["features"])
        self._sampling.is_given = state.get("sampling", False)
        for name, part in self._parts.items():
            part.restore(state[name])
