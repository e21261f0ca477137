"""Every metric. docs/metrics.md lists the same names."""

from typing import Literal, NamedTuple


class Metric(NamedTuple):
    name: str
    kind: Literal["gauge", "counter", "summary", "histogram"]
    help: str


class Reading(NamedTuple):
    metric: Metric
    labels: dict[str, str]
    value: float | None
    """None is left out."""
    suffix: str = ""


def _gauge(name: str, help: str) -> Metric:
    return Metric(f"driftwire_{name}", "gauge", help)


def _counter(name: str, help: str) -> Metric:
    return Metric(f"driftwire_{name}_total", "counter", help)


MODEL = _gauge("model_info", "1 for each model that this worker owns.")
PHASE = _gauge("detector_phase", "1 for the phase that each detector is in.")
OPEN_INCIDENTS = _gauge("open_incidents", "Incidents that have not settled.")
DRIFTING = _gauge("drifting", "1 for each subject that has drifted and not settled.")
LAST_DRIFT = _gauge("last_drift_timestamp_seconds", "When a recent drift event was published.")
EVENTS = _counter("events", "Events of the monitor.")

RATE = _gauge("rate_ratio", "A classifier's recent rate: tpr, tnr, ppv or npv.")
RATE_REFERENCE = _gauge("rate_reference_ratio", "The level that a drifted rate had before.")
RATE_LOWER = _gauge("rate_lower_bound_ratio", "The rate's lower alarm bound.")
RATE_UPPER = _gauge("rate_upper_bound_ratio", "The rate's upper alarm bound.")
SHARE = _gauge("category_share_ratio", "The estimated share of a category or bin.")
INDICATOR = _gauge("drifter_indicator", "Drifter's indicator.")
THRESHOLD = _gauge("drifter_threshold", "The indicator's alarm threshold.")
ESTIMATED_RMSE = _gauge("estimated_rmse", "Drifter's estimate of the error, in the target's units.")
RMSE = _gauge("rmse", "The recent measured error, in the target's units.")
REFERENCE_RMSE = _gauge("reference_rmse", "The measured error in the reference period.")

QUANTILE = _gauge("forecast_value", "A percentile of a feature's forecast, in the feature's units.")
DISTANCE = _gauge("forecast_distance_ratio", "The forecast's distance from the reference.")
OUTSIDE = _gauge("forecast_outside_ratio", "The forecast's mass outside the reference range.")
SKILL = _gauge("forecast_skill", "How far the forecast beats a static density; 0 is no better.")
HORIZON = _gauge("forecast_horizon_seconds", "How far ahead the farthest horizon lies.")
BREACH = _gauge("forecast_breach_timestamp_seconds", "When a creeping feature is expected to pass a limit.")
LAST_FORECAST = _gauge("last_forecast_timestamp_seconds", "When the model's forecasts were last published.")

RECORDS = _counter("records", "Rows that reached the model's monitor.")
JOINS = _counter("joins", "Rows by the outcome of their join.")
ODD_TIMES = _counter("odd_times", "Rows whose time was late or implausible.")
MISSING = _counter("missing_values", "Missing values of a feature.")
WAITING = _gauge("waiting_predictions", "Predictions held that have no label.")
LABEL_DELAY = Metric("driftwire_label_delay_seconds", "histogram", "Time from a prediction to its label.")
LAST_RECORD = _gauge("last_record_timestamp_seconds", "When the model's latest record arrived.")

BUILD = _gauge("build_info", "1, with Driftwire's version.")
READY = _gauge("ready", "0 while starting, rebalancing or recovering.")
HEALTHY = _gauge("healthy", "0 while processing is stuck.")
LAG = _gauge("lag_records", "Records not yet read from an owned partition.")
MESSAGES = _counter("messages", "Messages read from a source topic.")
DEAD_LETTERS = _counter("dead_letters", "Messages of a source topic that were refused.")
PASSED_OVER = _counter("passed_over", "Messages of a source topic that held nothing to watch.")
MISSING_TOPIC = _gauge("missing_topic", "1 for each source topic that does not exist.")
PARTITION_MODELS = _gauge("partition_models", "Models in an owned partition of the internal log.")
HELD_ROWS = _gauge("held_rows", "Rows held back to put them in order.")
ORDERING = _counter("ordering", "What an owned partition met while putting rows in order.")
QUIET_SOURCES = _gauge("quiet_sources", "Source partitions that are idle or stalled.")
REBALANCES = _counter("rebalances", "Rebalances that this process took part in.")
FAILED_DELIVERIES = _counter("failed_deliveries", "Writes to Kafka that failed.")
CHECKPOINT_TIME = Metric("driftwire_checkpoint_duration_seconds", "summary", "Time taken by checkpoints.")
CHECKPOINT_BYTES = _counter("checkpoint_bytes", "Bytes written to the changelog.")
LAST_CHECKPOINT = _gauge("last_checkpoint_timestamp_seconds", "When all state was last known to be stored.")
FIT_TIME = Metric("driftwire_fit_duration_seconds", "summary", "Time taken by forecast fits.")
ABRIDGED = _gauge("abridged_models", "Models with feature series left out because of http.feature_series.")
