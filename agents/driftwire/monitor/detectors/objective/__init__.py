"""The floors and ceilings that the config states in `objectives`."""

from dataclasses import replace

from driftwire.monitor.contracts import PAIR
from driftwire.monitor.detectors.objective.watcher import (
    LIMIT,
    VALUE,
    ClassifierObjectives,
    RegressionObjectives,
)
from driftwire.monitor.detectors.protocol import Declaration
from driftwire.monitor.metrics import Chart, Line, Section
from driftwire_models.objectives import CEILINGS, FLOORS

_SECTION = Section("Objectives", "The measures that have a stated floor or ceiling.")
_LINES = (Line("recent value", VALUE), Line("limit", LIMIT, "threshold"))

OF_CLASSIFIERS = Declaration(
    key="floors",
    family="lfr",
    subjects=("objective",),
    name="objectives",
    label="objectives",
    title="the objectives' detector",
    stream=PAIR,
    task="classification",
    weight=0.03,
    severity="critical",
    metrics=(VALUE, LIMIT),
    charts=(Chart(_SECTION, "Objective", _LINES, by="objective"),),
    settings=("objectives", "reference", "positive_class", "threshold", "default_label", "calendar"),
    is_enabled=lambda config: any(name in FLOORS for name in config.objectives or ()),
    in_segments=False,
    build=ClassifierObjectives,
)
OF_REGRESSIONS = replace(
    OF_CLASSIFIERS,
    key="ceilings",
    family="drifter",
    task="regression",
    charts=(Chart(_SECTION, "Objective", (), by="objective"),),
    settings=("objectives", "reference", "calendar"),
    is_enabled=lambda config: any(name in CEILINGS for name in config.objectives or ()),
    build=RegressionObjectives,
)
