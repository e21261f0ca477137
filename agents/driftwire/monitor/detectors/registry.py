"""Every detector. The watch, status, metrics, report, alerts and dashboards find them here."""

import math
from dataclasses import replace
from functools import cache

from driftwire.monitor.detectors import (
    bias,
    calibration,
    drifter,
    error,
    estimate,
    joint,
    objective,
    rates,
    shares,
    vectors,
)
from driftwire.monitor.detectors.protocol import Declaration
from driftwire.monitor.metrics import Chart
from driftwire.monitor.outputs import readings as outputs

# Findings on the same row are published in this order. A detector remarks on those before it.
_DECLARATIONS = (
    shares.OF_FEATURES,
    vectors.DECLARATION,
    joint.DECLARATION,
    shares.OF_PREDICTIONS,
    shares.OF_LABELS,
    rates.DECLARATION,
    drifter.DECLARATION,
    error.DECLARATION,
    objective.OF_CLASSIFIERS,
    objective.OF_REGRESSIONS,
    bias.DECLARATION,
    estimate.OF_CLASSIFIER,
    estimate.OF_REGRESSION,
    calibration.DECLARATION,
)

DETECTORS = {declaration.key: declaration for declaration in _DECLARATIONS}
METRICS = {metric.name: metric for declaration in _DECLARATIONS for metric in declaration.metrics}
METRICS |= {metric.name: metric for metric in outputs.METRICS}
LABELS = {declaration.name: declaration.label for declaration in _DECLARATIONS} | {"tdx": "TDX"}
"""What to call each key of the status's phases."""


@cache
def budget_share(key: str) -> float:
    """The shares of the detectors of either task add up to at most 1."""
    own = DETECTORS[key]
    tasks = (own.task,) if own.task else ("classification", "regression")
    totals = (math.fsum(d.weight for d in _DECLARATIONS if d.task in (None, task)) for task in tasks)
    return own.weight / max(totals)


def charts() -> list[tuple[Chart, list[Declaration]]]:
    """Each chart with all of its lines, and the detectors that draw in it."""
    merged: dict[tuple[str, str], tuple[Chart, list[Declaration]]] = {}
    for declaration in _DECLARATIONS:
        for chart in declaration.charts:
            first, owners = merged.get((chart.section.title, chart.title), (replace(chart, lines=()), []))
            whole = replace(first, lines=first.lines + chart.lines)
            merged[chart.section.title, chart.title] = whole, [*owners, declaration]
    return [*merged.values(), *((chart, []) for chart in outputs.CHARTS)]
