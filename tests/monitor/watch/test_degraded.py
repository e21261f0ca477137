"""A model is degraded from the harm until it recovers or is reset, always against its original reference."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.reproduce.service_streams import START, classified, parts, steps, stream, watch_of
from driftwire import plain
from driftwire.config.schema import LFRConfig, Limits, ModelConfig
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.watch import ModelWatch
from driftwire.values import SECOND


def rng(seed=0):
    return np.random.default_rng(seed)


def degraded(watch):
    status = ModelStatus("fraud")
    watch.describe(status, brief=True)
    return status.degraded


def run(whole, **settings):
    watch = watch_of(**settings)
    return watch.observe(whole), watch


def history(whole, step, **settings):
    """Whether the model is degraded after every `step` rows."""
    watch = watch_of(**settings)
    return [
        watch.observe(part) is None or bool(degraded(watch))
        for part in parts(whole, range(0, len(whole.flags), step))
    ]


def harm(events, kind="drift"):
    return [e for e in events if e.kind == kind and e.subject in ("tpr", "tnr", "ppv", "npv", "error")]


def regression(scale, seed=0):
    predictions = rng(seed).normal(100, 20, len(scale))
    return stream(predictions, predictions + scale * rng(seed + 1).normal(size=len(scale)))


def test_a_lasting_fall_settles_and_stays_degraded_until_a_reset():
    events, watch = run(stream(*classified(rng(), steps((5000, 0.8), (20_000, 0.31)))))
    [drift], [settled], [state] = harm(events), harm(events, "settled"), degraded(watch)
    assert (state.detector, state.subject, state.segment, state.incident) == (
        "lfr",
        "tpr",
        None,
        drift.incident,
    )
    assert (state.reference, state.value) == pytest.approx((0.8, 0.31), abs=0.03)
    assert abs(state.since - START - 5000 * SECOND) < 100 * SECOND
    assert state.summary.startswith("Recall of fraud fell from 0.")
    assert (
        settled.details["degraded"]["reference"] == drift.details["degraded"]["reference"] == state.reference
    )
    watch.reset(START)
    assert degraded(watch) == []


@pytest.mark.parametrize("seed", range(3))
def test_only_a_whole_recovery_ends_it(seed):
    recall = steps((6000, 0.8), (6000, 0.3), (21_000, 0.68), (15_000, 0.8))
    states = history(stream(*classified(rng(seed), recall)), 3000)
    assert states[:11] == [False] * 2 + [True] * 9 and not states[-1]


@pytest.mark.parametrize("seed", range(4))
def test_an_improvement_and_its_end_are_no_harm(seed):
    assert not any(history(stream(*classified(rng(seed), steps((5000, 0.7), (8000, 0.9), (9000, 0.7)))), 500))


def test_a_fall_after_an_improvement_is_held_against_the_original():
    _, watch = run(stream(*classified(rng(), steps((5000, 0.7), (8000, 0.9), (8000, 0.5)))))
    [state] = degraded(watch)
    assert (state.reference, state.value) == pytest.approx((0.7, 0.5), abs=0.03)


@pytest.mark.parametrize("calendar", [False, True])
def test_a_slow_decay_is_one_incident_that_gives_its_total(calendar):
    recall = np.concatenate([np.full(20_000, 0.8), np.linspace(0.8, 0.5, 150_000), np.full(30_000, 0.5)])
    events, watch = run(stream(*classified(rng(), recall)), calendar=calendar)
    drifts, state = harm(events), degraded(watch)[0]
    assert len({event.incident for event in drifts}) == 1
    assert (state.reference, state.value) == pytest.approx((0.8, 0.5), abs=0.04)
    assert calendar or f"it was {state.reference:.2f} until" in drifts[2].summary


def test_a_second_step_is_a_new_incident_of_the_same_degradation():
    first, second = harm(run(stream(*classified(rng(), steps((5000, 0.85), (15_000, 0.6), (3000, 0.2)))))[0])
    assert first.incident != second.incident
    assert first.details["degraded"]["since"] == second.details["degraded"]["since"]


def test_harm_has_its_own_incident_which_names_the_input_drift():
    predictions, labels = classified(rng(), steps((6000, 0.85), (4000, 0.3)))
    features = {"amount": rng(1).normal(steps((5000, 0), (5000, 2))), "age": rng(2).normal(size=10_000)}
    events, watch = run(stream(predictions, labels, features))
    [moved], [fall] = [e for e in events if (e.kind, e.subject) == ("drift", "amount")], harm(events)
    assert fall.incident != moved.incident and fall.details["related_incidents"] == [moved.incident]
    assert fall.details["related_inputs"] == degraded(watch)[0].related == ["amount"]
    assert fall.summary.endswith("amount changed too")


def test_input_drift_that_was_over_long_before_is_not_named_and_is_no_harm():
    predictions, labels = classified(rng(), steps((15_000, 0.85), (2000, 0.3)))
    whole = stream(predictions, labels, {"amount": rng(1).normal(steps((3000, 0), (14_000, 2)))})
    assert history(whole, 14_000) == [False, True]
    assert "related_inputs" not in harm(run(whole)[0])[0].details


def test_an_improvement_that_turns_into_harm_closes_its_incident():
    events, _ = run(stream(*classified(rng(), steps((6000, 0.6), (1200, 0.98), (3000, 0.05)))))
    better, worse = harm(events)
    assert (better.worse, worse.worse) == (False, True) and better.incident != worse.incident
    assert [e for e in harm(events, "settled") if e.incident == better.incident and e.index <= worse.index]


def test_a_segment_and_one_of_many_classes_are_degraded_by_name():
    names, draw = np.array(["cat", "dog", "owl", "eel"]), rng()
    labels, shop = draw.integers(0, 4, 20_000), draw.choice(["a", "b"], 20_000)
    right = draw.random(20_000) < np.where(
        (labels == 2) & (shop == "b") & (np.arange(20_000) > 9000), 0.2, 0.9
    )
    whole = stream(names[np.where(right, labels, (labels + 1) % 4)], names[labels], segments=[shop])
    states = degraded(run(whole, segments=("shop",))[1])
    assert {state.segment for state in states} == {None, "shop=b"}
    assert states[-1].measure == 'Recall of fraud in shop=b on class "owl"'


def test_the_papers_chance_signals_are_no_harm_but_a_fall_is():
    whole = stream(*classified(rng(), steps((60_000, 0.8), (3000, 0.3))))
    states = history(whole, 1000, lfr=LFRConfig(paper=True))
    assert not any(states[:60]) and states[-1]


def test_a_growing_error_is_one_degradation_that_is_never_back():
    events, watch = run(regression(np.linspace(5, 15, 400_000)))
    drifts, [state] = harm(events), [one for one in degraded(watch) if one.subject == "error"]
    assert 2 <= len(drifts) <= 7 and len({event.incident for event in drifts}) == 1
    assert not [event for event in harm(events, "settled") if event.details["returned"]]
    # The calendar takes part of so steep a slope for a daily cycle, and scales the value by it.
    assert (state.reference, state.value) == pytest.approx((5, 15), rel=0.2)


def test_inputs_that_leave_their_range_while_the_error_holds_are_no_harm():
    x = rng().normal(steps((4000, 0), (4000, 6)))
    events, watch = run(stream(3 * x, 3 * x + rng(1).normal(size=8000), {"x": x}))
    assert ("drifter", "prediction") in {(event.detector, event.subject) for event in events}
    assert not [state for state in degraded(watch) if state.subject in ("prediction", "error")]


def restarted(watch, config, edit=lambda state: None):
    state = plain.decode(plain.encode(watch.to_state()))
    edit(state)
    return ModelWatch.from_state("fraud", config, Limits(), state)[0]


@pytest.mark.parametrize("task", ["classification", "regression"])
def test_cuts_and_restarts_change_nothing(task):
    level = steps((3000, 0.85), (4000, 0.3), (3000, 0.7), (5000, 0.85), (1000, 0.4))
    whole = stream(*classified(rng(), level)) if task == "classification" else regression(1 / level**2)
    config = ModelConfig(objectives={"recall": 0.75, "f1": 0.7, "rmse": 1.7, "mae": 1.3})
    uncut, watch, events = ModelWatch("fraud", config, Limits()), ModelWatch("fraud", config, Limits()), []
    for part in parts(whole, rng().integers(16_000, size=40)):
        events += watch.observe(part)
        watch = restarted(watch, config)
    assert events == uncut.observe(whole)
    assert degraded(watch) == degraded(uncut) and len(degraded(watch)) >= 2


def cyclic(days, per_day, fall_at=np.inf, seed=0):
    """Recall swings from 0.62 to 0.78 each day, and is 0.04 lower at weekends."""
    day = np.arange(days * per_day) / per_day
    recall = 0.7 + 0.08 * np.sin(2 * np.pi * day) - 0.04 * ((day + 3) % 7 >= 5) - 0.15 * (day >= fall_at)
    return stream(*classified(rng(seed), recall), seconds=day * 86_400)


def test_an_objective_between_the_mean_and_the_nightly_dip_is_quiet_until_a_real_fall():
    events, _ = run(cyclic(18, 20_000, 17), objectives={"recall": 0.66}, lfr=LFRConfig(enabled=False))
    [drift] = [event for event in events if (event.subject, event.kind) == ("objective", "drift")]
    assert 17 * 20_000 < drift.index < 17.8 * 20_000


def objective_events(whole, **objectives):
    events, watch = run(whole, objectives=objectives)
    return [e for e in events if e.subject in ("objective", "blind")], [
        d for d in degraded(watch) if d.subject == "objective"
    ]


def scored(separation, seed=0):
    labels = rng(seed).random(len(separation)) < 0.3
    scores = 1 / (1 + np.exp(-(rng(seed + 1).normal(size=len(labels)) + separation * (labels - 0.5))))
    return replace(stream(scores >= 0.5, labels), score=scores)


@pytest.mark.parametrize(
    ("name", "limit", "after"),
    [
        ("recall", 0.8, 0.66),
        ("precision", 0.65, 0.45),
        ("accuracy", 0.8, 0.66),
        ("f1", 0.7, 0.53),
        ("auc", 0.88, 0.71),
    ],
)
def test_each_floor_is_breached_and_met_again(name, limit, after):
    events, states = objective_events(scored(steps((6000, 2.6), (6000, 0.8), (6000, 2.6))), **{name: limit})
    drift, stayed, back = events
    assert (drift.detector, drift.details["part"], drift.before, drift.worse) == ("lfr", name, limit, True)
    assert 6000 < drift.index < 7500 and abs(drift.change_index - 6000) <= 300
    assert (stayed.after, stayed.details["returned"]) == (pytest.approx(after, abs=0.04), False)
    assert (back.details["returned"], back.incident, states) == (True, drift.incident, [])


@pytest.mark.parametrize("whose", ["other", "predicted"])
def test_auc_takes_the_score_of_either_class(whose):
    whole = scored(np.full(4000, 1.5))
    score = 1 - whole.score if whose == "other" else np.maximum(whole.score, 1 - whole.score)
    [state] = objective_events(replace(whole, score=score), auc=0.95)[1]
    assert state.value == pytest.approx(0.856, abs=0.03)


def test_auc_without_scores_is_blind():
    [event], _ = objective_events(stream(*classified(rng(), np.full(6000, 0.8))), auc=0.9)
    assert event.details["part"] == "objective auc" and "no score" in event.summary


def test_many_classes_are_averaged_so_that_a_rare_one_counts():
    labels = rng().choice(3, 20_000, p=[0.8, 0.15, 0.05])
    right = rng(1).random(20_000) < np.where(labels == 2, 0.2, 0.95)
    [state] = objective_events(
        stream(np.where(right, labels, (labels + 1) % 3), labels), recall=0.8, accuracy=0.85
    )[1]
    assert state.summary.startswith("Recall of fraud is 0.") and "under its floor of 0.8" in state.summary
    assert state.value == pytest.approx(0.7, abs=0.04)


def test_ceilings_ignore_an_absurd_label_and_find_a_rise():
    whole = regression(steps((20_000, 10), (3000, 16)))
    whole.label[5000] = 1e80
    events, states = objective_events(whole, rmse=12, mae=10)
    drifts = [event for event in events if event.kind == "drift"]
    assert [event.detector for event in drifts] == ["drifter"] * 2
    assert all(20_000 < event.index < 21_500 for event in drifts) and len({e.id for e in events}) == len(
        events
    )
    assert [state.value for state in states] == pytest.approx([16, 12.8], rel=0.06)


def test_a_measure_at_its_limit_or_in_runs_keeps_the_budget():
    predictions, labels = classified(rng(), np.full(100_000, 0.7))
    assert objective_events(stream(predictions, labels), recall=0.7, accuracy=0.84)[0] == []
    in_runs = stream(np.repeat(predictions[:5000], 20), np.repeat(labels[:5000], 20))
    assert not [e for e in objective_events(in_runs, recall=0.68)[0] if e.kind == "drift"]
