"""Columns that plain bins or a plain list of categories could not see into."""

import numpy as np
import pytest

from benchmarks.reproduce.service_streams import events_of, parts, stream, watch_of
from driftwire import plain
from driftwire.config.schema import Limits, ModelConfig
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.watch import ModelWatch

ROWS = 20_000
LATE = np.arange(ROWS) >= ROWS // 2


def drifts(events):
    return [event for event in events if event.kind == "drift"]


def status_of(watch):
    status = ModelStatus("fraud")
    watch.describe(status)
    return status


def claims(share, filler=0, factor=1.0, digits=2, seed=0):
    rng = np.random.default_rng(seed)
    amounts = (rng.lognormal(5, 0.5, ROWS) * np.where(LATE, factor, 1)).round(digits)
    return np.where(rng.random(ROWS) < share, amounts, filler)


@pytest.mark.parametrize(
    ("share", "filler", "factor", "digits"),
    [(0.08, 0, 0.01, 2), (0.08, 999, 0.6, 2), (0.02, 0, 0.1, 0), (0.01, -1, 2, 2), (0.15, 0, 100, 2)],
)
def test_the_other_values_of_a_filled_column_are_watched(share, filler, factor, digits):
    (event,) = drifts(events_of(stream(features={"claim": claims(share, filler, factor, digits)})))
    assert (event.detector, event.subject) == ("slwe", "claim")
    assert ROWS // 2 < event.index < ROWS // 2 + 80 / share
    assert events_of(stream(features={"claim": claims(share, filler, 1, digits)})) == []


@pytest.mark.parametrize("filler", [0, 999])
def test_a_filled_column_of_few_whole_numbers_is_watched_too(filler):
    def events(factor):
        rng = np.random.default_rng(5)
        others = rng.choice([3, 4, 7, 7, 7], ROWS) * np.where(LATE, factor, 1)
        column = np.where(rng.random(ROWS) < 0.03, others, filler)
        # From a Monday's midnight, when 0 and 7 are both the weekday.
        return events_of(stream(features={"n": column}, seconds=4 * 86_400 + np.arange(ROWS)))

    assert ROWS // 2 < drifts(events(30))[0].index < ROWS // 2 + 1500
    assert events(1) == []


def test_the_event_speaks_of_the_other_values():
    (event,) = drifts(events_of(stream(claims(0.05, factor=0.01)), task="regression"))
    assert event.summary.startswith("The median of the values other than 0 in the predictions of fraud fell")
    assert event.before == pytest.approx(148, rel=0.2)


def merchants(count, share, skew=0.0):
    rng, weights = np.random.default_rng(1), np.arange(1.0, count + 1) ** -skew
    names = np.char.add("m", rng.choice(count, ROWS, p=weights / weights.sum()).astype(str))
    return np.where(LATE & (rng.random(ROWS) < share), "UNKNOWN", names)


@pytest.mark.parametrize(
    ("count", "share", "skew"), [(2000, 1, 0), (50_000, 0.2, 0), (3000, 1, 1), (80, 0.3, 0)]
)
def test_a_value_that_takes_over_is_named(count, share, skew):
    first = drifts(events_of(stream(features={"merchant": merchants(count, share, skew)})))[0]
    assert '"UNKNOWN"' in first.summary
    assert ROWS // 2 < first.index < ROWS // 2 + 300 / share
    assert drifts(events_of(stream(features={"merchant": merchants(count, 0, skew)}))) == []


def test_a_class_that_takes_over_the_predictions_is_named():
    first = drifts(events_of(stream(merchants(5000, 1))))[0]
    assert first.subject == "prediction"
    assert '"UNKNOWN"' in first.summary


def test_huge_codes_read_as_numbers_are_a_blind_spot():
    watch = watch_of()
    (event,) = watch.observe(
        stream(features={"store": np.full(300, 1.9e18), "ns": 1e18 + 1e9 * np.arange(300)})
    )
    assert (event.subject, event.details["part"]) == ("blind", "feature store")
    assert "`categorical`" in event.summary


def test_features_with_too_few_values_are_named_as_unwatched():
    rare = np.where(np.arange(2000) % 100 == 0, 1.5, np.nan)
    watch = watch_of()
    watch.observe(stream(features={"x": np.ones(2000), "rare": rare, "empty": np.full(2000, np.nan)}))
    assert status_of(watch).unwatched == {"rare": "it has had only 20 values", "empty": "it has no values"}


@pytest.mark.parametrize("step", [256, 1777])
def test_cuts_and_restores_change_nothing(step):
    features = {
        "late": np.where(np.arange(ROWS) < 3000, 0, claims(0.05, factor=9, seed=2)),
        "claim": claims(0.05, factor=0.1),
        "merchant": merchants(3000, 0.5, 1),
    }
    whole, steady, watch, events = stream(features=features), watch_of(), watch_of(), []
    for part in parts(whole, range(0, ROWS, step)):
        events += watch.observe(part)
        state = plain.decode(plain.encode(watch.to_state()))
        watch, _ = ModelWatch.from_state("fraud", ModelConfig(), Limits(), state)
    assert events == steady.observe(whole)
    assert {event.subject for event in drifts(events)} == set(features)
    assert plain.encode(watch.to_state()) == plain.encode(steady.to_state())
