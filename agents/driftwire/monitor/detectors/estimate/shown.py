"""How both estimates appear in sentences and metrics."""

from collections.abc import Iterator
from dataclasses import replace

from driftwire.monitor.contracts import Finding
from driftwire.monitor.detectors.means import Account
from driftwire.monitor.metrics import Reading, gauge
from driftwire.monitor.status import EstimateStatus
from driftwire.monitor.wording import against_calendar, amount, movement, outcome, rate
from driftwire_models.performance import Change, ErrorEstimator, PerformanceEstimator

LABELS = gauge("estimate_labels", "The labels that the estimate has learned from.")
TRUSTED = gauge("estimate_trusted", "1 once the estimate has had enough labels to be trusted.")

NAMES = {"accuracy": "accuracy", "recall": "recall", "precision": "precision"}
NAMES |= {"f1": "F1", "auc": "AUC", "rmse": "RMSE"}


def account(change: Change, model: str) -> Account:
    measure, is_ratio = f"Estimated {NAMES[change.measure]} of {model}", change.measure != "rmse"
    write = rate if is_ratio else amount
    if change.kind in ("warning", "drift"):
        what = (against_calendar if change.by_calendar else movement)(change.before, change.after, write)
    else:
        what = outcome(change.kind == "recovered", write(change.before, 0), write(change.after, 0))
    return Account(measure, f"{measure} {what}", is_ratio)


def remarked(finding: Finding, estimator: PerformanceEstimator | ErrorEstimator) -> Finding:
    """A finding about the inputs, with what became of the estimate since they changed."""
    found, is_trusted = estimator.movement(finding.index - finding.change_index + 1), estimator.is_trusted
    if found is None:
        return finding
    write = amount if found.measure == "rmse" else rate
    what = f"has not clearly moved ({write(found.after, 0)} against {write(found.before, 0)})"
    if found.moved:
        what = movement(found.before, found.after, write)
    remark = f"estimated {NAMES[found.measure]} {what}" + (
        "" if is_trusted else ", by too few labels to trust"
    )
    estimate = {
        "measure": found.measure,
        "before": found.before,
        "after": found.after,
        "moved": found.moved,
        "worse": found.moved and found.worse,
        "trusted": is_trusted,
    }
    details = finding.details | {"estimate": estimate, "remark": remark}
    if "estimated_error" in details:
        details["estimated_error"] = found.after
    return replace(finding, details=details)


def trust(status: EstimateStatus) -> Iterator[Reading]:
    yield Reading(LABELS, {}, status.labels)
    yield Reading(TRUSTED, {}, float(status.is_trusted))
