"""The sections that several detectors draw in."""

from driftwire.monitor.metrics import Section

CLASSIFICATION = Section("The four rates", "How well predictions matched the labels that came for them.")
REGRESSION = Section(
    "Regression error",
    "Drifter needs no labels: it measures how far the model works from what it was trained on.",
)
RMSE_CHART = "Error (RMSE)"
SCORES = Section(
    "Estimated performance",
    "What the scores say before the labels come. It cannot see the labels change for the same inputs.",
)
