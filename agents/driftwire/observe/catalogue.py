"""The metrics of workers, feeds and forecasts. Detectors declare their own. docs/metrics.md has all."""

from driftwire.monitor.metrics import Metric, counter, gauge

MODEL = gauge("model_info", "1 for each model that this worker owns.")
PHASE = gauge("detector_phase", "1 for the phase that each detector is in.")
OPEN_INCIDENTS = gauge("open_incidents", "Incidents that have not settled.")
DRIFTING = gauge("drifting", "1 for each subject that has drifted and not settled.")
LAST_DRIFT = gauge("last_drift_timestamp_seconds", "When a recent drift event was published.")
DRIFT_BEFORE = gauge("drift_before", "A drifting subject's level before its latest drift.")
DRIFT_AFTER = gauge("drift_after", "Its level as that drift reported it.")
DRIFT_SINCE = gauge("drift_since_timestamp_seconds", "When that change began.")
DEGRADED = gauge("degraded", "1 from harm until recovery or reset.")
DEGRADATIONS = gauge("degradations", "How many of the model's measures are degraded.")
DEGRADED_FROM = gauge("degraded_reference", "A degraded measure's original reference, or its objective.")
DEGRADED_TO = gauge("degraded_value", "Its value now.")
DEGRADED_SINCE = gauge("degraded_since_timestamp_seconds", "When the harm began.")
BLIND = gauge("blind", "1 for each thing that a detector cannot see.")
EVENTS = counter("events", "Events of the monitor.")

SHARE = gauge("category_share_ratio", "The estimated share of a category or bin.")
EXPECTED_SHARE = gauge(
    "category_expected_share_ratio", "The share that is usual at this time of day and week."
)
LOWER_SHARE = gauge(
    "category_share_lower_bound_ratio", "The lowest share that raises no alarm within an hour."
)
UPPER_SHARE = gauge(
    "category_share_upper_bound_ratio", "The highest share that raises no alarm within an hour."
)
CALENDAR = gauge("calendar_known_ratio", "The share of the week that the calendar baseline has seen.")

QUANTILE = gauge("forecast_value", "A percentile of a feature's forecast, in the feature's units.")
DISTANCE = gauge("forecast_distance_ratio", "The forecast's distance from the reference.")
OUTSIDE = gauge("forecast_outside_ratio", "The forecast's mass outside the reference range.")
SKILL = gauge("forecast_skill", "How far the forecast beats a static density; 0 is no better.")
HORIZON = gauge("forecast_horizon_seconds", "How far ahead the farthest horizon lies.")
BREACH = gauge("forecast_breach_timestamp_seconds", "When a creeping feature is expected to pass a limit.")
LAST_FORECAST = gauge("last_forecast_timestamp_seconds", "When the model's forecasts were last published.")

RECORDS = counter("records", "Rows that reached the model's monitor.")
JOINS = counter("joins", "Rows by the outcome of their join.")
ODD_TIMES = counter("odd_times", "Rows whose time was late or implausible.")
MISSING = counter("missing_values", "Missing values of a feature.")
WAITING = gauge("waiting_predictions", "Predictions held that have no label.")
SAMPLE_RATE = gauge("sample_rate", "The share of waiting predictions that are held: 1 below the cap.")
LABEL_DELAY = Metric("driftwire_label_delay_seconds", "histogram", "Time from a prediction to its label.")
LAST_RECORD = gauge("last_record_timestamp_seconds", "When the model's latest record arrived.")

BUILD = gauge("build_info", "1, with Driftwire's version.")
READY = gauge("ready", "0 while starting, rebalancing or recovering.")
HEALTHY = gauge("healthy", "0 while processing is stuck.")
LAG = gauge("lag_records", "Records not yet read from an owned partition.")
MESSAGES = counter("messages", "Messages read from a source topic.")
DEAD_LETTERS = counter("dead_letters", "Messages of a source topic that were refused.")
PASSED_OVER = counter("passed_over", "Messages of a source topic that held nothing to watch.")
MISSING_TOPIC = gauge("missing_topic", "1 for each source topic that does not exist.")
PARTITION_MODELS = gauge("partition_models", "Models in an owned partition of the internal log.")
HELD_ROWS = gauge("held_rows", "Rows held back to put them in order.")
ORDERING = counter("ordering", "What an owned partition met while putting rows in order.")
QUIET_SOURCES = gauge("quiet_sources", "Source partitions that are idle or stalled.")
REBALANCES = counter("rebalances", "Rebalances that this process took part in.")
FAILED_DELIVERIES = counter("failed_deliveries", "Writes to Kafka that failed.")
THROTTLED = counter("throttled_seconds", "Time for which Kafka's quotas held requests back.")
CHECKPOINT_TIME = Metric("driftwire_checkpoint_duration_seconds", "summary", "Time taken by checkpoints.")
CHECKPOINT_BYTES = counter("checkpoint_bytes", "Bytes written to the changelog.")
LAST_CHECKPOINT = gauge("last_checkpoint_timestamp_seconds", "When all state was last known to be stored.")
FIT_TIME = Metric("driftwire_fit_duration_seconds", "summary", "Time taken by forecast fits.")
ABRIDGED = gauge("abridged_models", "Models with feature series left out because of http.feature_series.")
