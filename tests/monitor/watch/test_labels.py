"""A fall of recall is found however the labels are spelt, or the watch says that it is blind."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.reproduce.service_streams import classified, events_of, parts, steps, stream, watch_of
from driftwire import plain
from driftwire.config.schema import Limits, ModelConfig
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.watch import ModelWatch

CHANGE = 4000


def spelt(labels, predictions, share=0.3, late_recall=0.3):
    predicted, truth = classified(
        np.random.default_rng(3), steps((CHANGE, 0.9), (3000, late_recall)), 0.97, share
    )
    return stream(np.array(predictions)[predicted * 1], np.array(labels)[truth * 1])


def said(events):
    return [
        (event.details.get("fault", event.detector), event.kind)
        for event in events
        if event.detector != "slwe"
    ]


def status_of(watch):
    status = ModelStatus("fraud")
    watch.describe(status)
    return status


def low_scores(fails, seed=0):
    rng = np.random.default_rng(seed)
    score = rng.beta(0.4, 8, 12_000)
    truth = rng.random(12_000) < np.where(fails & (np.arange(12_000) >= 8000), score.mean(), score)
    return replace(stream(score, truth), score=score)


@pytest.mark.parametrize(
    ("labels", "predictions", "name"),
    [
        (["no", "yes"], [0, 1], "yes"),
        (["f", "t"], [0, 1], "t"),
        (["Ok", "Fraud"], ["ok", "fraud"], "fraud"),
        ([0, 1], ["LABEL_0", "LABEL_1"], "LABEL_1"),
        ([1, 2], [0, 1], "1"),
    ],
)
def test_labels_are_respelt_and_the_fall_is_found(labels, predictions, name):
    events = events_of(spelt(labels, predictions))
    assert said(events)[:2] == [("label_spelling", "warning"), ("lfr", "drift")]
    fall = next(event for event in events if event.detector == "lfr")
    assert (fall.subject, fall.details["class"], fall.worse) == ("tpr", name, True)
    assert CHANGE < fall.index < CHANGE + 200
    assert said(events_of(spelt(labels, predictions, late_recall=0.9))) == [("label_spelling", "warning")]


@pytest.mark.parametrize("labels", [["no", "yes"], [1, 2]])
def test_a_rare_class_is_matched_when_it_shows(labels):
    whole = spelt(labels, [0, 1], share=0.03)
    whole.label[:300] = whole.label[whole.prediction == 0][0]
    events = events_of(whole)
    (fall,) = (event for event in events if event.detector == "lfr" and event.kind == "drift")
    assert (fall.worse, fall.index > CHANGE) == (True, True)


@pytest.mark.parametrize("labels", [["no", "yes"], ["stayed", "churned"]])
def test_a_threshold_does_not_break_text_labels(labels):
    fall = next(e for e in events_of(spelt(labels, [0, 1]), threshold=0.5) if e.detector == "lfr")
    assert fall.summary.startswith(f'Recall of fraud on class "{labels[1]}" fell')


def test_labels_that_cannot_be_matched_blind_the_detectors_until_they_are_mended():
    watch = watch_of()
    events = watch.observe(spelt(["stayed", "churned"], [0, 1]))
    assert said(events) == [("blind", "warning")]
    (warning,) = (event for event in events if event.subject == "blind")
    assert "labels (churned, stayed) are not spelt as its predictions (0, 1)" in warning.summary
    assert warning.summary.endswith("`label_map`, probably {churned: 1, stayed: 0}")
    assert status_of(watch).phases["lfr"] == "blind"
    mended = [event for event in watch.observe(spelt([0, 1], [0, 1])) if event.detector != "slwe"]
    assert said(mended)[:2] == [("blind", "settled"), ("lfr", "drift")]
    assert mended[0].incident == warning.incident


def test_scores_with_three_kinds_of_label_are_blind():
    rng = np.random.default_rng(0)
    (event,) = events_of(stream(rng.random(1000), rng.choice(["low", "mid", "high"], 1000)))
    assert (event.subject, "`threshold`" in event.summary) == ("blind", True)


def test_a_reference_file_teaches_the_spelling():
    reference, live = parts(spelt(["no", "yes"], [0, 1]), [CHANGE])
    watch = watch_of()
    watch.learn_reference([reference])
    assert said(watch.observe(live))[:2] == [("label_spelling", "warning"), ("lfr", "drift")]


@pytest.mark.parametrize("threshold", [None, 0.5])
def test_a_cut_that_never_predicts_is_said_and_the_ranking_is_watched(threshold):
    def run(whole):
        watch = watch_of(threshold=threshold)
        cut = whole if threshold is None else replace(whole, prediction=(whole.score >= threshold) * 1.0)
        return [event for event in watch.observe(cut) if event.subject != "estimate"], status_of(watch)

    events, status = run(low_scores(fails=False))
    assert said(events) == [("blind", "warning")]
    assert "`threshold`" in events[0].summary
    assert (status.phases["lfr"], status.phases["ranking"]) == ("blind", "watching")
    (fall,) = (
        e
        for e in run(low_scores(fails=True))[0]
        if e.details.get("method") == "ranking" and e.kind == "drift"
    )
    assert fall.worse
    assert 8000 < fall.index < 11_000


@pytest.mark.parametrize(
    "whole",
    [
        spelt([1, 2], [0, 1], share=0.005),
        spelt(["a", "b"], [0, 1]),
        spelt(["no", "yes"], [0, 1]),
        low_scores(True),
    ],
)
def test_cuts_and_restores_change_nothing(whole):
    steady, watch, events = watch_of(), watch_of(), []
    for part in parts(whole, [*range(0, 600, 67), *range(600, len(whole.flags), 911)]):
        events += watch.observe(part)
        state = plain.decode(plain.encode(watch.to_state()))
        watch, _ = ModelWatch.from_state("fraud", ModelConfig(), Limits(), state)
    assert events == steady.observe(whole)
    assert plain.encode(watch.to_state()) == plain.encode(steady.to_state())
