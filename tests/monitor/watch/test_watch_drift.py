"""What a watch says of a model's predictions, labels and features."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from benchmarks.reproduce.service import mixed_features, scored
from benchmarks.reproduce.service_streams import START, classified, events_of, parts, steps, stream, watch_of
from driftwire.config.schema import LFRConfig, Limits, SLWEConfig
from driftwire.monitor.budget import Budget
from driftwire.monitor.contracts import PAIR
from driftwire.monitor.status import ModelStatus
from driftwire.values import DAY, SECOND
from driftwire_models import LFR


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def chosen(events, kind="drift", **fields):
    return [e for e in events if e.kind == kind and all(getattr(e, n) == v for n, v in fields.items())]


def status_after(whole, **settings):
    watch, status = watch_of(**settings), ModelStatus("fraud")
    watch.observe(whole)
    watch.describe(status)
    return status


def task_examples():
    rng = np.random.default_rng(4)
    truth, age, digit = rng.random(400) < 0.3, rng.integers(18, 80, 400), rng.integers(0, 50, 400)
    scores = (truth + rng.random(400)) / 2
    return {
        "binary": (rng.random(400) < 0.3, truth, "classification"),
        "texts": (rng.choice(["cat", "dog", "owl"], 400), None, "classification"),
        "scores": (scores, truth, "classification"),
        "scores for texts": (scores, np.where(truth, "fraud", "ok"), "classification"),
        "credit scores": ((1000 * scores).round(), truth, "classification"),
        "many weak classes": (np.where(truth, digit, rng.integers(0, 50, 400)), digit, "classification"),
        "prices": (rng.exponential(100, 400), None, "regression"),
        "shares": (scores, rng.random(400), "regression"),
        "ages": (age + rng.integers(-5, 6, 400), age, "regression"),
        "counts": (digit // 3 + rng.integers(0, 4, 400), digit // 3, "regression"),
    }


@pytest.mark.parametrize("example", task_examples())
def test_the_task_is_inferred(example):
    predictions, labels, task = task_examples()[example]
    status = status_after(stream(predictions, labels))
    assert status.task == task
    assert ("lfr" in status.phases) == (task == "classification") != ("error" in status.phases)


def test_a_set_task_is_kept(rng):
    assert status_after(stream(rng.integers(0, 3, 400)), task="regression").task == "regression"


def test_little_data_is_warming_up(rng):
    status = status_after(stream(*classified(rng, steps((50, 1), (50, 0))), {"x": np.arange(100)}))
    assert set(status.phases.values()) == {"warming_up"}
    assert status.events == {}


def test_a_collapse_is_one_drift_and_one_end(rng):
    whole = stream(*classified(rng, steps((5000, 0.75), (9000, 0.26))))
    drift, settled = [event for event in events_of(whole) if event.detector == "lfr"]
    assert (drift.kind, drift.subject, drift.worse, drift.details["class"]) == ("drift", "tpr", True, "1")
    assert 5000 < drift.index < 5300
    assert abs(drift.change_index - 5000) < 100
    assert drift.summary.startswith("Recall of fraud fell from 0.7")
    assert drift.summary.endswith(f"since {drift.change_time:%H:%M} UTC")
    assert (settled.kind, settled.incident, settled.details["returned"]) == ("settled", drift.incident, False)
    assert settled.after == pytest.approx(0.26, abs=0.07)


@pytest.mark.parametrize("lasts", [600, 8000])
def test_a_return_is_no_second_page(lasts):
    for seed in range(10):
        recall = steps((4000, 0.8), (lasts, 0.3), (6000, 0.8))
        events = events_of(stream(*classified(np.random.default_rng(seed), recall)))
        [drift] = chosen(events, detector="lfr")
        last = chosen(events, "settled", detector="lfr")[-1]
        assert (last.details["returned"], last.incident, last.worse) == (True, drift.incident, False)
        assert last.index > 4000 + lasts


def test_each_of_many_failures_pages_and_so_does_a_deeper_one(rng):
    recall = steps((3000, 0.9), *[(700, 0.3), (2500, 0.9)] * 6, (1500, 0.55), (1000, 0.02))
    drifts = chosen(events_of(stream(*classified(rng, recall))), detector="lfr")
    starts = [*range(3000, 23_000, 3200), 23_700]
    assert len(drifts) == len(starts)
    assert all(0 < drift.index - start < 900 for drift, start in zip(drifts, starts, strict=True))


def test_scores_with_text_labels_are_judged_as_classes(rng):
    predictions, labels = classified(rng, steps((3000, 0.9), (1000, 0.3)))
    whole = stream((predictions + rng.random(4000)) / 2, np.where(labels, "spam", "ham"))
    [drift] = chosen(events_of(whole), detector="lfr")
    assert (drift.subject, drift.details["class"]) == ("tpr", "spam")


def test_the_positive_class_decides_the_subject(rng):
    whole = stream(*classified(rng, steps((3000, 0.9), (1000, 0.3))))
    assert [event.subject for event in chosen(events_of(whole, positive_class=0), detector="lfr")] == ["tnr"]


def test_the_class_that_suffered_is_named(rng):
    names = np.array(["cat", "dog", "owl", "eel", "yak"])
    labels = rng.integers(0, 5, 9000)
    right = rng.random(9000) < np.where((labels == 2) & (np.arange(9000) >= 5000), 0.4, 0.9)
    events = events_of(stream(names[np.where(right, labels, rng.integers(0, 5, 9000))], names[labels]))
    [drift] = chosen(events, detector="lfr")
    assert drift.summary.startswith('Recall of fraud on class "owl" fell from 0.9')


def test_features_are_explained_in_their_own_terms_and_ranked(rng):
    after = steps((4000, 0), (6000, 1))
    features = {
        "steady": rng.normal(size=10_000),
        "age": rng.normal(40 + 5 * after, 10),
        "amount": rng.normal(50, 5, 10_000) * (1 + 99 * after),
        "noise": rng.normal(0, 1 + 2 * after),
        "country": np.where(rng.random(10_000) < 0.4 * after, "BR", rng.choice(["NO", "SE"], 10_000)),
    }
    events = events_of(stream(features=features))
    drifts = {event.subject: event for event in chosen(events)}
    assert len(chosen(events)) == len(drifts) == 4
    assert (drifts["amount"].before, drifts["amount"].after) == pytest.approx((50, 5000), rel=0.1)
    assert drifts["age"].summary.startswith("The median of feature age of fraud rose from")
    assert drifts["noise"].summary.startswith("The share of values ")
    assert drifts["country"].summary.startswith('The share of "BR" in feature country of fraud rose from 0%')
    assert len({event.incident for event in events}) == 1
    assert [event.details["incident_open"] for event in chosen(events, "settled")] == [True] * 3 + [False]
    ranking = [moved["feature"] for moved in events[-1].details["moved_features"]]
    assert (ranking[0], ranking[-1], len(ranking)) == ("amount", "age", 4)


def test_a_feature_with_a_daily_cycle_does_not_page_but_garbage_does(rng):
    values = rng.normal(np.sin(np.arange(90_000) * 2 * np.pi / 8640))
    values[-2000:] = -999
    [drift] = chosen(events_of(stream(features={"load": values}, seconds=np.arange(90_000) * 10)))
    assert (drift.after, drift.details["baseline"]) == (-999, "calendar")
    assert drift.index < 88_100


def test_a_change_is_dated_rightly_while_other_features_warm_up(rng):
    features = {str(n): np.where(np.arange(3000) < 1750 + 3 * n, np.nan, 1.0) for n in range(12)}
    [drift] = chosen(events_of(stream(features=features | {"x": rng.normal(steps((2000, 0), (1000, 1)))})))
    assert abs(drift.change_index - 2000) < 100


def test_a_stuck_sensor_is_called_stuck(rng):
    values = np.where(np.arange(3000) < 2000, rng.normal(20, 5, 3000), -200)
    [drift] = chosen(events_of(stream(features={"t": values})))
    assert "stuck at -200" in drift.summary


def test_late_labels_are_explained_by_features_that_have_settled(rng):
    after = steps((3000, 0), (5000, 1))
    watch, seconds = watch_of(), np.arange(8000)
    predictions, labels = classified(rng, 0.9 - 0.5 * after)
    early = watch.observe(stream(features={"x": rng.normal(2 * after)}))
    pairs = stream(predictions, labels, flags=PAIR, seconds=seconds + 14 * 86_400)
    drift = watch.observe(replace(pairs, predicted_at=pairs.time - 14 * DAY))[0]
    assert drift.details["follows"] == early[-1].incident != drift.incident
    assert [moved["feature"] for moved in drift.details["moved_features"]] == ["x"]
    assert abs(drift.change_time - early[0].change_time) < timedelta(minutes=5)


def test_the_hour_of_day_pages_only_when_it_breaks():
    hours = np.arange(400_000) // 4000 % 24
    hours[-5000:] = -1
    [last] = chosen(events_of(stream(features={"hour": hours.astype(str)})))
    assert last.index > 395_000


def test_a_feature_that_left_its_bins_for_good_gets_new_ones(rng):
    values = rng.normal(steps((2000, 0), (80_000, 100), (3000, 102)))
    _, second = chosen(events_of(stream(features={"x": values}), false_alarm_every=50_000))
    assert (second.before, second.after) == pytest.approx((100, 102), abs=0.7)


def test_nothing_in_the_reference_period_is_drift(rng):
    whole = stream(*classified(rng, steps((2500, 0.9), (2000, 0.2))), segments=[rng.integers(0, 2, 4500)])
    assert chosen(events_of(whole, segments=("arm",)))
    assert events_of(whole, reference=4500, segments=("arm",)) == []


def test_a_reference_file_makes_the_first_live_records_count(rng):
    watch = watch_of()
    old = stream(*classified(rng, np.full(3000, 0.9)), {"x": rng.normal(size=3000)}, seconds=np.zeros(3000))
    watch.learn_reference(parts(old, [100, 1700]))
    live = stream(
        *classified(rng, np.full(300, 0.2)), {"x": rng.normal(3, 1, 300)}, seconds=np.arange(300) + 9
    )
    drifts = chosen(watch.observe(live))
    assert {event.subject for event in drifts} >= {"tpr", "x"}
    assert all(0 <= event.change_index <= event.index < 300 for event in drifts)
    assert min(event.change_time.second for event in drifts if not event.change_index) == 9


def test_a_segment_that_fails_is_named(rng):
    country = rng.choice(["NO", "SE", "DK", "FI"], 16_000)
    recall = np.where((country == "DK") & (np.arange(16_000) >= 8000), 0.3, 0.9)
    events = events_of(stream(*classified(rng, recall), segments=[country]), segments=("country",))
    assert {event.segment for event in events} - {None} == {"country=DK"}
    assert chosen(events, segment="country=DK", detector="lfr")[0].summary.startswith(
        "Recall of fraud in country=DK"
    )


def test_a_change_in_every_segment_is_no_storm(rng):
    shop = rng.integers(0, 25, 40_000)
    whole = stream(*classified(rng, steps((20_000, 0.9), (20_000, 0.3))), segments=[shop])
    events = events_of(whole, Limits(segments=15), segments=("shop",))
    assert [event.details["fault"] for event in chosen(events, "warning")] == ["segments"]
    assert len(chosen(events, detector="lfr")) <= 4
    assert len(chosen(events)) <= 8
    assert len({name for event in events for name in event.details.get("other_segments", [])}) >= 7


def test_the_papers_modes_report_every_signal(rng):
    predictions, labels = classified(rng, steps((3000, 0.9), (3000, 0.2), (3000, 0.9)))
    events = events_of(stream(predictions, labels), lfr=LFRConfig(paper=True), slwe=SLWEConfig(paper=True))
    found = [(e.kind, e.index) for e in events if e.detector == "lfr" and e.kind != "settled"]
    assert found == [(signal.kind, signal.index) for signal in LFR.paper().update_many(labels, predictions)]


def test_a_file_without_times_speaks_of_rows(rng):
    seconds = np.arange(3000) - START // SECOND
    drift = events_of(stream(features={"x": rng.normal(steps((2000, 0), (1000, 3)))}, seconds=seconds))[0]
    assert drift.summary.endswith(f"since row {drift.change_index:,}")


@pytest.mark.parametrize(
    ("setting", "a_day", "least"),
    [(None, 1000, 10**6), (None, 10**7, 3 * 10**8), (timedelta(days=2), 1000, 2000), (5000, 10**7, 5000)],
)
def test_the_budget_in_records(setting, a_day, least):
    budget = Budget(setting)
    for day in range(20):
        budget.measure(day * a_day, day * DAY)
    assert least <= budget.every < 1.5 * least


def test_a_whole_model_keeps_its_budget(rng):
    rows, budget = 200_000, 5000
    features = mixed_features(rng, rows)
    whole = stream(*classified(rng, np.full(rows, 0.8)), features, [rng.integers(0, 3, rows)])
    events = events_of(whole, false_alarm_every=budget, least_change=0, segments=("arm",))
    assert len(events) - len(chosen(events, "settled")) <= 1.5 * rows / budget


def test_categories_past_the_cap_are_not_drift(rng):
    events = []
    for _ in range(15):
        tails = {"zipf": rng.zipf(1.7, 3000), "steep": rng.zipf(2, 3000), "even": rng.integers(0, 80, 3000)}
        events += events_of(stream(features={name: tail.astype(str) for name, tail in tails.items()}))
    assert len(chosen(events, "warning")) == 45
    assert len(chosen(events)) <= 1


def test_sea_gives_one_drift_after_each_change(shared_data):
    events = events_of(stream(*scored(shared_data / "sea_scored.csv")), false_alarm_every=1_000_000)
    drifts = chosen(events, detector="lfr")
    assert [drift.index // 1500 for drift in drifts] == [10, 20, 30]
    assert len({drift.incident for drift in drifts}) == 3


def test_electricity_is_quiet_but_inverted_labels_are_caught(shared_data):
    predictions, labels, features = scored(shared_data / "elec_scored.csv")
    events = events_of(stream(predictions, labels, features), reference=10_000)
    assert len(chosen(events, detector="lfr")) <= 15
    assert len(chosen(events, detector="slwe")) <= 15
    for start in range(10_000, len(labels) - 2000, 3300):
        inverted = labels.copy()
        inverted[start : start + 2000] = 1 - labels[start : start + 2000]
        drifts = chosen(events_of(stream(predictions, inverted), reference=10_000), detector="lfr")
        assert [drift for drift in drifts if start <= drift.index < start + 500], start
