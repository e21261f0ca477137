"""What a detector declares about itself, and what its watcher must do. CONTRIBUTING.md has an example."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Literal

from driftwire.config.schema import Limits, ModelConfig, Task
from driftwire.events import Detector
from driftwire.monitor.budget import Budget
from driftwire.monitor.contracts import Finding, Observations, State
from driftwire.monitor.metrics import Chart, Metric, Reading
from driftwire.monitor.status import Degradation, ModelStatus


@dataclass(frozen=True)
class Context:
    """What a watcher is built from."""

    model: str
    """The model or segment, as a sentence names it."""
    config: ModelConfig = field(default_factory=ModelConfig)
    limits: Limits = field(default_factory=Limits)
    budget: Budget = field(default_factory=lambda: Budget(None))
    as_pairs: Callable[[Observations], Observations] = lambda batch: batch
    """Respells a batch's labels as its predictions. The group applies it for detectors that read `PAIR`."""

    @property
    def zone(self) -> str | None:
        """The time zone of the calendar baseline, or None where that is turned off."""
        return self.config.timezone if self.config.calendar else None


class Watcher(ABC):
    """One detector at work on one model or segment. Where its stream is cut must change nothing."""

    @abstractmethod
    def observe(self, batch: Observations, false_alarm_every: float) -> list[Finding]:
        """Take the next rows. `false_alarm_every` is this watcher's share of the budget, in its records.

        A watcher that could not see a gross change returns a `blindness.blind` among its findings.
        """

    def remark(self, finding: Finding) -> Finding:
        """With `Declaration.remarks`: add to a finding about the inputs. It has seen up to that row."""
        return finding

    def maintain(self) -> None:  # noqa: B027
        """Do slow upkeep. It is called at fixed rows: often at first, then every 32,768."""

    def forget(self, features: Collection[str]) -> None:  # noqa: B027
        """Learn these features anew, because the config now reads them differently."""

    def rests_on(self, features: Collection[str]) -> bool:
        """Whether its whole reference is worthless once these features are forgotten. It is then replaced."""
        return False

    @abstractmethod
    def describe(self, status: ModelStatus, brief: bool = False) -> None:
        """Fill in its phase and its part of the status, changing nothing of its own."""

    def readings(self, status: ModelStatus) -> Iterable[Reading]:
        """The values of its metrics, without the `model` label. `describe` has filled in `status`."""
        return ()

    def degradations(self) -> Iterable[Degradation]:
        """What is worse than its reference now. Only these make a model degraded, and an alert critical."""
        return ()

    @abstractmethod
    def to_state(self) -> State: ...

    @abstractmethod
    def restore(self, state: State) -> None:
        """Take the `to_state` of this or any earlier release. Called only on a new watcher."""


@dataclass(frozen=True, kw_only=True)
class Declaration:
    key: str
    """Names its state in snapshots and goes into its events' ids, so it never changes."""
    family: Detector
    """The `detector` of its events."""
    subjects: tuple[str, ...]
    """The `subject`s of its events. Empty where they are the names of features."""
    name: str
    """Its key among the status's phases. Detectors may share one."""
    label: str
    """What lists of phases call that name."""
    title: str
    """What a sentence calls this detector."""
    stream: int
    """The flag of the rows that its `index` counts."""
    also_reads: int = 0
    task: Task | None = None
    """None runs for both."""
    weight: float
    """Its share of the budget, against the weights of the other detectors of its task."""
    severity: Literal["critical", "warning"]
    """`critical` if it measures performance: its drifts for the worse then open an incident of harm."""
    metrics: tuple[Metric, ...] = ()
    charts: tuple[Chart, ...] = ()
    settings: tuple[str, ...]
    """Paths in the model's config, or under `limits`, whose change discards its state."""
    stored_names: Mapping[str, str] = field(default_factory=dict)
    """The key of a setting in snapshots, where that is not its path."""
    is_enabled: Callable[[ModelConfig], bool] = lambda config: True
    in_segments: bool = True
    """Whether each segment gets one too."""
    remarks: bool = False
    """Whether its watcher adds to the other detectors' findings about the inputs."""
    build: Callable[[Context], Watcher]

    @property
    def reads(self) -> int:
        return self.stream | self.also_reads

    @property
    def is_per_feature(self) -> bool:
        return not self.subjects

    def settings_of(self, config: ModelConfig, limits: Limits) -> State:
        values = {}
        for path in self.settings:
            inside = path.removeprefix("limits.")
            value = attrgetter(inside)(config if inside == path else limits)
            values[self.stored_names.get(path, path)] = dict(value) if isinstance(value, Mapping) else value
        return values
