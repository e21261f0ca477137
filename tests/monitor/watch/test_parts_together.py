"""What one part of a model's watch does must leave no other silent, and no alarm without an end."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from benchmarks.reproduce import estimate_streams as streams
from benchmarks.reproduce.service_streams import START, classified, parts, steps, stream, watch_of
from driftwire import plain
from driftwire.config.schema import Limits, ModelConfig, SLWEConfig
from driftwire.monitor.contracts import Finding, Report
from driftwire.monitor.status import Degradation, ModelStatus
from driftwire.monitor.watch import ModelWatch
from driftwire.monitor.watch.incidents import Incidents
from driftwire.monitor.watch.time_features import TimeFeatures
from driftwire_models.calendar.clock import HOUR
from tests.monitor.messages import Worker, records_of


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def status_of(watch):
    status = ModelStatus("fraud")
    watch.describe(status)
    return status


def restored(watch, edit=lambda state: None):
    state = plain.decode(plain.encode(watch.to_state()))
    edit(state)
    return ModelWatch.from_state("fraud", ModelConfig(), Limits(), state)[0]


@pytest.mark.parametrize("first", [0.0, 1.0])
def test_uncut_scores_that_begin_with_a_certainty_are_watched(rng, first):
    true = rng.normal(0, 2, 4000)
    labels, _, scores = streams.from_logits(rng, true, true * steps((3000, 1), (1000, 3)))
    scores[0], watch = first, watch_of()
    watch.observe(replace(stream(scores, labels), score=scores))
    status = status_of(watch)
    assert "calibration" in [one.subject for one in status.degraded] and status.estimate.is_trusted


def test_the_estimate_is_blind_while_scores_stay_away(rng):
    labels, predictions, scores = streams.from_logits(rng, rng.normal(0, 2, 5000))
    scores[2500:4700] = np.nan
    whole, watch, events, phases = replace(stream(predictions, labels), score=scores), watch_of(), [], []
    for part in parts(whole, [3000, 4600]):
        events += watch.observe(part)
        watch = restored(watch)
        phases.append(status_of(watch).phases["estimate"])
    assert phases == ["watching", "blind", "watching"]
    assert [(e.kind, e.details["cause"], e.index) for e in events] == [
        ("warning", "no_scores", 4499),
        ("settled", "no_scores", 4700),
    ]
    assert watch_of().observe(whole) == events


def test_a_few_stray_scores_are_not_missed(rng):
    labels, predictions, scores = streams.from_logits(rng, rng.normal(0, 2, 2500))
    scores[10:] = np.nan
    assert watch_of().observe(replace(stream(predictions, labels), score=scores)) == []


def harder_flats(rng):
    """The estimated error rises at row 6,000, and January ends at row 6,500."""
    area = rng.uniform(steps((6000, 30), (1000, 80)), 120)
    features = {"area": area, "month": steps((6500, 1), (500, 2))}
    seconds = 31 * 86_400 - 6500 + np.arange(7000)
    whole = stream(3 * area, rng.normal(3 * area, area**2 / 500), features, seconds=seconds)
    return parts(whole, [6450])


def test_a_new_month_ends_no_degradation(rng):
    watch = watch_of()
    for part in harder_flats(rng):
        watch.observe(part)
        assert "estimate" in [one.subject for one in status_of(watch).degraded]
    assert list(status_of(watch).time_features) == ["month"]


def test_an_estimate_that_starts_again_closes_its_alarm(rng):
    watch, (before, after) = watch_of(), harder_flats(rng)
    watch.observe(before)
    watch = restored(watch, lambda state: state["settings"].update(ignore=["floor"]))
    [ending] = [event for event in watch.observe(after) if event.subject == "estimate"]
    assert (ending.kind, ending.details["closed"]) == ("settled", "the configuration changed")


def test_a_segment_that_has_gone_for_a_week_no_longer_degrades_the_model(rng):
    predictions, labels = classified(rng, steps((2000, 0.9), (1000, 0.1), (3, 0.9)))
    version, days = steps((3000, 2), (2, 1), (1, 2)), np.r_[np.arange(3000) / 86_400, 6, 8, 9]
    watch, states = watch_of(segments=("version",)), []
    for part in parts(stream(predictions, labels, segments=[version], seconds=days * 86_400), [3001, 3002]):
        watch.observe(part)
        states.append("version=2" in [one.segment for one in status_of(watch).degraded])
    assert states == [True, False, True]


def test_a_slope_in_a_segment_that_is_only_listed_leaves_no_incident_open():
    incidents = Incidents("fraud", ZoneInfo("UTC"))

    def take(kind, segment, began, hour):
        harm = Degradation("lfr", "tpr", "Recall", 0.8, 0.6, START)
        finding = Finding(0, "lfr", kind, "tpr", hour, 0, START + began * HOUR, 0.8, 0.6, True, "", {}, harm)
        return incidents.take(Report(finding, "lfr", segment, START + hour * HOUR), START + hour * HOUR, hour)

    for kind, hour in (("drift", 10), ("settled", 11)):
        assert all(take(kind, f"shop={shop}", 0, hour) for shop in "abc")
    assert take("drift", "shop=a", 12, 20) == []
    incidents.describe(status := ModelStatus("fraud"))
    assert status.incidents == []


def test_ignoring_a_vector_that_cannot_be_watched_ends_the_blindness():
    features = [{"clicks": [0] * (32 + n % 50), "price": n % 7} for n in range(320)]
    records = records_of(prediction=[1] * 320, features=features)
    worker = Worker().send(records[:300])
    assert worker.status.blind
    worker.restart("ignore: [clicks]").restart().send(records[300:])
    warning, ending = worker.events
    assert (ending.kind, ending.incident, worker.status.blind) == ("settled", warning.incident, [])


def test_objectives_that_several_outputs_leave_unchecked_are_said(rng):
    values = rng.normal([300, 5], [30, 1], (500, 2))
    records = records_of(prediction=values, label=values + rng.normal(size=(500, 2)))
    worker = Worker("objectives: {rmse: 0.1}", 150, restarts=True).send(records[:400])
    assert worker.status.phases["objectives"] == "blind"
    worker.restart("objectives: {}").send(records[400:])
    assert [(event.kind, event.details["cause"]) for event in worker.events] == [
        ("warning", "objectives_of_outputs"),
        ("settled", "objectives_of_outputs"),
    ]
    assert worker.status.blind == []


def test_a_drifter_that_learned_the_hour_before_an_upgrade_is_quiet_until_a_real_change(rng):
    x, seconds = rng.normal(steps((4000, 0), (500, 6))), 200 * np.arange(4500)
    hour = seconds // 3600 % 24
    before, after = parts(stream(3 * x + hour, None, {"x": x, "hour": hour}, seconds=seconds), [1500])
    watch = watch_of()
    # Snapshot 1 is from before features that tell the time were known.
    watch._time_features = TimeFeatures(ModelConfig(slwe=SLWEConfig(paper=True)))
    watch.observe(before)
    events = restored(watch, lambda state: state.pop("time_features")).observe(after)
    found = [event.index for event in events if event.detector == "drifter"]
    assert found and min(found) >= 4000


def test_ignoring_an_object_is_no_loss_of_the_features_inside_it(rng):
    rows = rng.normal(size=(4000, 4)).tolist()
    features = [
        {"user": {"age": a, "visits": [b, c]}, "users": None if n > 3000 else d}
        for n, (a, b, c, d) in enumerate(rows)
    ]
    records = records_of(features=features)
    worker = (
        Worker().send(records[:2000], "features").restart("ignore: [user]").send(records[2000:], "features")
    )
    assert [event.subject for event in worker.drifts] == ["users"]
