"""From statuses to the values of metrics."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate

from prometheus_client.utils import floatToGoString

from driftwire.monitor.detectors.registry import METRICS
from driftwire.monitor.forecast import Forecast
from driftwire.monitor.metrics import Metric, Reading
from driftwire.monitor.status import OUTPUTS, Degradation, LabelDelay, ModelStatus, shares_key
from driftwire.observe import catalogue as metrics
from driftwire.observe.recent import MOST_SUBJECTS, Subject
from driftwire.observe.view import WorkerStatus
from driftwire.values import SECOND

_PERCENTILES = {"0.05": "5", "0.5": "50", "0.95": "95"}
_MOST_BANDS = 4
_LEAST_BANDED = 0.01
_MOST_CATEGORIES = 20
_MOST_MEASURES = 5


def of_worker(status: WorkerStatus) -> Iterator[Reading]:
    for topic, lags in status.lag.items():
        for number, lag in lags.items():
            yield Reading(metrics.LAG, {"topic": topic, "partition": str(number)}, lag)
    # Zeros from the start, or `increase` would miss the first dead letter.
    for topic in status.lag | status.routed | status.dead_letters:
        yield Reading(metrics.DEAD_LETTERS, {"topic": topic}, status.dead_letters.get(topic, 0))
    yield from _each(metrics.MESSAGES, {}, "topic", status.routed)
    yield from _each(metrics.PASSED_OVER, {"reason": "tombstone"}, "topic", _happened(status.tombstones))
    yield from _each(metrics.PASSED_OVER, {"reason": "irrelevant"}, "topic", _happened(status.irrelevant))
    yield from _each(metrics.MISSING_TOPIC, {}, "topic", dict.fromkeys(status.missing_topics, 1))
    for number, partition in status.partitions.items():
        where = {"partition": str(number)}
        yield Reading(metrics.PARTITION_MODELS, where, partition.models)
        yield Reading(metrics.HELD_ROWS, where, partition.held_rows)
        yield from _each(metrics.ORDERING, where, "kind", partition.counts)
        yield from _each(metrics.QUIET_SOURCES, where, "state", partition.quiet_sources)
    yield Reading(metrics.REBALANCES, {}, status.rebalances)
    yield Reading(metrics.FAILED_DELIVERIES, {}, status.failed_deliveries)
    yield from _each(metrics.THROTTLED, {}, "request", status.throttled_seconds)
    yield Reading(metrics.CHECKPOINT_TIME, {}, status.checkpoints, "_count")
    yield Reading(metrics.CHECKPOINT_TIME, {}, status.checkpoint_seconds, "_sum")
    yield Reading(metrics.CHECKPOINT_BYTES, {}, status.checkpoint_bytes)
    yield Reading(metrics.LAST_CHECKPOINT, {}, status.last_checkpoint)
    yield Reading(metrics.FIT_TIME, {}, status.fits, "_count")
    yield Reading(metrics.FIT_TIME, {}, status.fit_seconds, "_sum")


def of_alerts(
    status: ModelStatus, forecasts: Sequence[Forecast], recent: Mapping[Subject, float]
) -> Iterator[Reading]:
    """Gauges that are true by being there: a rule on a counter's increase would miss a first event."""
    model = {"model": status.model}
    yield Reading(metrics.OPEN_INCIDENTS, model, len(status.incidents))
    subjects = dict.fromkeys(subject for incident in status.incidents for subject in incident.subjects)
    alarms = {alarm.subject: alarm for incident in status.incidents for alarm in incident.alarms}
    for subject in _most_telling(list(subjects)):
        labels = model | _subject_labels(subject)
        yield Reading(metrics.DRIFTING, labels, 1)
        if (alarm := alarms.get(subject)) and alarm.after is not None:
            labels = labels | {"category": alarm.category or ""}
            yield Reading(metrics.DRIFT_BEFORE, labels, alarm.before)
            yield Reading(metrics.DRIFT_AFTER, labels, alarm.after)
            yield Reading(metrics.DRIFT_SINCE, labels, _timestamp(alarm.since))
    yield from _degraded(model, status.degraded)
    spots = dict.fromkeys((spot.detector, spot.part or "", spot.cause) for spot in status.blind)
    for detector, part, cause in sorted(spots, key=lambda spot: bool(spot[1]))[:MOST_SUBJECTS]:
        yield Reading(metrics.BLIND, model | {"detector": detector, "part": part, "cause": cause}, 1)
    for subject, time in recent.items():
        yield Reading(metrics.LAST_DRIFT, model | _subject_labels(subject), time)
    breaches = sorted((f.breach.time, f.feature, f.breach.limit) for f in forecasts if f.breach)
    for moment, feature, limit in breaches[:MOST_SUBJECTS]:
        yield Reading(metrics.BREACH, model | {"subject": feature, "limit": limit}, moment.timestamp())


def _degraded(model: dict[str, str], degraded: list[Degradation]) -> Iterator[Reading]:
    """A subject has several measures where it has several classes or objectives."""
    yield Reading(metrics.DEGRADATIONS, model, len(degraded))
    measures: dict[Subject, dict[str, Degradation]] = {}
    for one in degraded:
        measures.setdefault((one.detector, one.subject, one.segment), {})[one.measure] = one
    for subject in _most_telling(list(measures)):
        yield Reading(metrics.DEGRADED, model | _subject_labels(subject), 1)
        for one in list(measures[subject].values())[:_MOST_MEASURES]:
            labels = model | _subject_labels(subject) | {"measure": one.measure, "against": one.against}
            yield Reading(metrics.DEGRADED_FROM, labels, one.reference)
            yield Reading(metrics.DEGRADED_TO, labels, one.value)
            yield Reading(metrics.DEGRADED_SINCE, labels, _timestamp(one.since))


def _timestamp(time: int) -> int:
    """In whole seconds, as alerts print it."""
    return time // SECOND


def of_model(status: ModelStatus, last_fit: float | None) -> Iterator[Reading]:
    model = {"model": status.model}
    yield Reading(metrics.MODEL, model | {"task": status.task or ""}, 1)
    for detector, phase in status.phases.items():
        yield Reading(metrics.PHASE, model | {"detector": detector, "phase": phase}, 1)
    for detector, kinds in status.events.items():
        yield from _each(metrics.EVENTS, model | {"detector": detector}, "kind", kinds)
    for sampled in status.readings:
        yield Reading(METRICS[sampled.metric], model | sampled.labels, sampled.value)
    for subject in OUTPUTS:
        yield from _shares(status, subject)
    yield Reading(metrics.CALENDAR, model, status.calendar)
    yield from _each(metrics.RECORDS, model, "kind", status.records)
    yield from _each(metrics.JOINS, model, "outcome", _happened(status.joins))
    yield from _each(metrics.ODD_TIMES, model, "kind", _happened(status.odd_times))
    yield Reading(metrics.WAITING, model, status.waiting)
    yield Reading(metrics.SAMPLE_RATE, model, status.sample_rate)
    yield from _label_delay(model, status.label_delay)
    yield Reading(metrics.LAST_RECORD, model, status.last_arrival and status.last_arrival / SECOND)
    yield Reading(metrics.LAST_FORECAST, model, last_fit)


def of_features(status: ModelStatus, forecasts: Sequence[Forecast]) -> Iterator[list[Reading]]:
    """One list a feature, the drifting ones first."""
    model = {"model": status.model}
    forecast_of = {forecast.feature: forecast for forecast in forecasts}
    drifting = {subject for incident in status.incidents for _, subject, _ in incident.subjects}
    names = (
        (status.shares.keys() - {*OUTPUTS, *map(shares_key, OUTPUTS)})
        | status.missing.keys()
        | forecast_of.keys()
    )
    for name in sorted(names, key=lambda name: (name not in drifting, name)):
        labels = model | {"subject": name}
        readings = [Reading(metrics.MISSING, labels, status.missing[name])] if name in status.missing else []
        readings += _shares(status, shares_key(name))
        if name in forecast_of:
            readings += _forecast(labels, forecast_of[name])
        yield readings


def _forecast(labels: dict[str, str], forecast: Forecast) -> Iterator[Reading]:
    yield Reading(metrics.SKILL, labels | {"method": forecast.method}, forecast.skill)
    yield Reading(metrics.HORIZON, labels, forecast.horizons[-1].seconds)
    for name, horizon in (("now", forecast.horizons[0]), ("farthest", forecast.horizons[-1])):
        ahead = labels | {"horizon": name}
        yield Reading(metrics.DISTANCE, ahead, horizon.distance)
        yield Reading(metrics.OUTSIDE, ahead, horizon.outside)
        for share, percentile in _PERCENTILES.items():
            yield Reading(metrics.QUANTILE, ahead | {"percentile": percentile}, horizon.quantiles[share])


def _shares(status: ModelStatus, subject: str) -> Iterator[Reading]:
    shares, labels = status.shares.get(subject, {}), {"model": status.model, "subject": subject}
    if len(shares) > _MOST_CATEGORIES:
        shares = dict(sorted(shares.items(), key=lambda item: -item[1])[:_MOST_CATEGORIES])
    yield from _each(metrics.SHARE, labels, "category", shares)
    bands = [item for item in status.expected.get(subject, {}).items() if item[1].expected >= _LEAST_BANDED]
    for category, band in bands[:_MOST_BANDS]:
        own = labels | {"category": category}
        yield Reading(metrics.EXPECTED_SHARE, own, band.expected)
        yield Reading(metrics.LOWER_SHARE, own, band.lower)
        yield Reading(metrics.UPPER_SHARE, own, band.upper)


def _label_delay(model: dict[str, str], delay: LabelDelay) -> Iterator[Reading]:
    if count := sum(delay.counts):
        for bound, below in zip([*delay.bounds, float("inf")], accumulate(delay.counts), strict=True):
            yield Reading(metrics.LABEL_DELAY, model | {"le": floatToGoString(bound)}, below, "_bucket")  # type: ignore[no-untyped-call]
        yield Reading(metrics.LABEL_DELAY, model, count, "_count")
        yield Reading(metrics.LABEL_DELAY, model, delay.total, "_sum")


def _most_telling(subjects: list[Subject]) -> list[Subject]:
    """Capped for each detector, so that a flood from one never hides the alert of another."""
    kept: dict[str, list[Subject]] = {}
    for subject in sorted(subjects, key=lambda subject: subject[2] is not None):
        kept.setdefault(subject[0], []).append(subject)
    return [subject for of_detector in kept.values() for subject in of_detector[:MOST_SUBJECTS]]


def _subject_labels(subject: Subject) -> dict[str, str]:
    return {"detector": subject[0], "subject": subject[1], "segment": subject[2] or ""}


def _happened(counts: Mapping[str, int]) -> dict[str, int]:
    return {name: count for name, count in counts.items() if count}


def _each(metric: Metric, labels: dict[str, str], key: str, values: Mapping[str, float]) -> Iterator[Reading]:
    return (Reading(metric, {**labels, key: name}, value) for name, value in values.items())
