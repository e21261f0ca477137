"""Every alert. Each fires while its query is above its limit."""

from dataclasses import dataclass
from typing import Literal

from driftwire.monitor.detectors.registry import DETECTORS

HOLD_SECONDS = 300
"""How long a model's alert outlasts its series, so that a restart or a rebalance does not page twice."""

_WHERE = "{{ $labels.model }}{{ if $labels.segment }} ({{ $labels.segment }}){{ end }}"
_FEED_FAULTS_WITH_OWN_ALERT = "silence|predictions_stopped|labels_stopped|labels_unmatched"


@dataclass(frozen=True)
class Alert:
    name: str
    severity: Literal["critical", "warning"]
    summary: str
    query: str
    limit: float = 0
    pending: str = "0s"

    @property
    def annotations(self) -> dict[str, str]:
        return {"summary": self.summary, "runbook": f"docs/runbook.md#{self.name.lower()}"}


def _drift(selector: str) -> str:
    """An open incident, or one that opened and settled between two scrapes."""
    return (
        "group by (model, detector, subject, segment) ("
        f"max_over_time(driftwire_drifting{{{selector}}}[{HOLD_SECONDS}s])"
        f" or time() - driftwire_last_drift_timestamp_seconds{{{selector}}} < {HOLD_SECONDS})"
    )


def _families(severity: str) -> str:
    families = dict.fromkeys(one.family for one in DETECTORS.values() if one.severity == severity)
    return f'detector=~"{"|".join(families)}"'


_LAG = "sum by (topic) (driftwire_lag_records)"

ALERTS = (
    Alert(
        "DriftwirePerformanceDrift",
        "critical",
        f"The performance of {_WHERE} has changed: {{{{ $labels.subject }}}}",
        _drift(_families("critical")),
    ),
    Alert(
        "DriftwireInputDrift",
        "warning",
        f"The distribution of {{{{ $labels.subject }}}} has changed for {_WHERE}",
        _drift(_families("warning")),
    ),
    Alert(
        "DriftwireForecastBreach",
        "warning",
        "{{ $labels.subject }} of {{ $labels.model }} is creeping past its limit",
        "group by (model, subject) "
        f"(max_over_time(driftwire_forecast_breach_timestamp_seconds[{HOLD_SECONDS}s]))",
    ),
    Alert(
        "DriftwireSilentModel",
        "critical",
        "{{ $labels.model }} has stopped sending predictions",
        _drift('detector="input", subject=~"silence|predictions_stopped"'),
    ),
    Alert(
        "DriftwireLabelsStopped",
        "warning",
        "Labels of {{ $labels.model }} have stopped, or match no prediction",
        _drift('detector="input", subject=~"labels_stopped|labels_unmatched"'),
    ),
    Alert(
        "DriftwireFeedFault",
        "warning",
        "The feed of {{ $labels.model }} has a fault: {{ $labels.subject }}",
        _drift(f'detector="input", subject!~"{_FEED_FAULTS_WITH_OWN_ALERT}"'),
    ),
    Alert(
        "DriftwireDeadLetters",
        "warning",
        "Over 1% of the messages on {{ $labels.topic }} are refused",
        "sum by (topic) (increase(driftwire_dead_letters_total[10m]))"
        " / clamp_min(sum by (topic) (increase(driftwire_messages_total[10m])), 100)",
        limit=0.01,
        pending="5m",
    ),
    Alert(
        "DriftwireLag",
        "warning",
        "Workers are behind on {{ $labels.topic }}, so drift will be reported late",
        # What is left after a minute's work: a busy topic always has many records in flight.
        f"{_LAG} - 60 * (sum by (topic) (rate(driftwire_messages_total[5m])) or 0 * {_LAG})",
        limit=10_000,
        pending="10m",
    ),
    Alert(
        "DriftwireWorkerDown",
        "critical",
        "{{ if $labels.instance }}Worker {{ $labels.instance }} is down{{ else }}No worker runs{{ end }}",
        '1 - up{job="driftwire"} or absent(up{job="driftwire"})',
        pending="2m",
    ),
    Alert(
        "DriftwireWorkerStalled",
        "critical",
        "Worker {{ $labels.instance }} runs, but is not processing records",
        "1 - driftwire_healthy * driftwire_ready",
        pending="10m",
    ),
)
