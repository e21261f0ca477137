"""What the status and the metrics say of each output."""

from driftwire.monitor.metrics import Chart, Line, Section, gauge
from driftwire.monitor.status import ModelStatus, Phase, Sampled

RMSE = gauge("output_rmse", "The recent measured error of one of several outputs, in its units.")
RATE = gauge("output_rate_ratio", "The recent rate of one of several outputs: tpr, tnr, ppv or npv.")

METRICS = (RMSE, RATE)

_SECTION = Section("Each output", "How well each of the model's outputs matched its own labels.")
CHARTS = (
    Chart(_SECTION, "Error (RMSE)", (Line("true error", RMSE),), by="output"),
    Chart(_SECTION, "Recall", (Line("recent rate", RATE),), {"rate": "tpr"}, "output", True),
    Chart(_SECTION, "Precision", (Line("recent rate", RATE),), {"rate": "ppv"}, "output", True),
)

_GRAVEST_FIRST: tuple[Phase, ...] = ("drifted", "blind", "watching", "warming_up", "needs_labels")


def add_output(status: ModelStatus, name: str, own: ModelStatus) -> None:
    """Add one output's status to its model's."""
    status.outputs.append(name)
    for detector, phase in own.phases.items():
        status.phases[detector] = min(status.phases.get(detector, phase), phase, key=_GRAVEST_FIRST.index)
    status.blind += own.blind
    status.shares |= {f"{subject}[{name}]": shares for subject, shares in own.shares.items()}
    if own.error:
        status.readings.append(Sampled(RMSE.name, {"output": name}, own.error.recent))
    status.readings += (
        Sampled(RATE.name, {"output": name, "rate": which}, rate.value)
        for which, rate in own.rates.items()
        if ":" not in which
    )
