"""Every alert. Each fires while its query is above its limit."""

from dataclasses import dataclass
from typing import Literal

from deploy.generate.figures import Figures

HOLD_SECONDS = 300
"""How long a model's alert outlasts its series, so that a restart or a rebalance does not page twice."""
ABSENCE_SECONDS = 3600
"""How long a model stays degraded while no worker reports on it."""

_WHERE = "{{ $labels.model }}{{ if $labels.segment }} ({{ $labels.segment }}){{ end }}"
_SUBJECT = "model, detector, subject, segment"
_PERFORMANCE = 'detector=~"lfr|drifter"'
_FEED_FAULTS_WITH_OWN_ALERT = "silence|predictions_stopped|labels_stopped|labels_unmatched"


@dataclass(frozen=True)
class Alert:
    name: str
    severity: Literal["critical", "warning"]
    summary: str
    query: str
    limit: float = 0
    pending: str = "0s"
    figures: Figures | None = None
    """What is added to the summary."""

    @property
    def is_about_a_model(self) -> bool:
        return "$labels.model" in self.summary


def _drift(selector: str) -> str:
    """An open incident, or one that opened and settled between two scrapes."""
    return (
        f"group by ({_SUBJECT}) ("
        f"max_over_time(driftwire_drifting{{{selector}}}[{HOLD_SECONDS}s])"
        f" or time() - driftwire_last_drift_timestamp_seconds{{{selector}}} < {HOLD_SECONDS})"
    )


# It ends at the first scrape that shows recovery. While no worker owns the model, its last word stands.
_DEGRADED = (
    f"group by ({_SUBJECT}) (driftwire_degraded"
    f" or (max_over_time(driftwire_degraded[{ABSENCE_SECONDS}s]) unless on (model) driftwire_degradations)"
    f" and on (model) last_over_time(driftwire_degradations[{ABSENCE_SECONDS}s]) > 0)"
)
_HARM = Figures(
    "driftwire_degraded_reference",
    "driftwire_degraded_value",
    "driftwire_degraded_since_timestamp_seconds",
    ABSENCE_SECONDS,
    by=("measure", "against"),
    words="{{ <measure> }} is <after>, against its {{ <against> }} of <before>, since <since>",
)
_CHANGE = Figures(
    "driftwire_drift_before",
    "driftwire_drift_after",
    "driftwire_drift_since_timestamp_seconds",
    2 * HOLD_SECONDS,
    by=("category",),
    words="{{ with <category> }}the share of {{ . }} went {{ end }}from <before> to <after> since <since>",
)
_LAG = "sum by (topic) (driftwire_lag_records)"

ALERTS = (
    Alert("DriftwirePerformanceDrift", "critical", f"{_WHERE} is degraded", _DEGRADED, figures=_HARM),
    Alert(
        "DriftwirePerformanceChange",
        "warning",
        f"{{{{ $labels.subject }}}} of {_WHERE} has changed, and the model is not degraded",
        # Its alarm outlasts a recovery, and must not then be announced as a new change.
        f"{_drift(_PERFORMANCE)} unless on (model) max_over_time(driftwire_degraded[{2 * HOLD_SECONDS}s])",
        figures=_CHANGE,
    ),
    Alert(
        "DriftwireInputDrift",
        "warning",
        f"The distribution of {{{{ $labels.subject }}}} has changed for {_WHERE}",
        _drift('detector="slwe"'),
        figures=_CHANGE,
    ),
    Alert(
        "DriftwireBlind",
        "warning",
        "{{ $labels.detector }} cannot see {{ with $labels.part }}{{ . }} of {{ end }}"
        "{{ $labels.model }}: {{ $labels.cause }}",
        f"group by (model, detector, part, cause) (max_over_time(driftwire_blind[{HOLD_SECONDS}s]))",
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
