"""Models with several outputs, from messages to events."""

import numpy as np
import pytest

from tests.monitor.messages import Worker, records_of

ROWS, AT = 2500, 1500
LATE = np.arange(ROWS) >= AT


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def drifts(worker, *detectors):
    """The subjects that drifted, by output, with no drift before the change."""
    assert all(event.index >= AT for event in worker.drifts)
    chosen = (event for event in worker.drifts if not detectors or event.detector in detectors)
    return {(event.subject, event.details.get("output")) for event in chosen}


def prices(rng):
    """The truth, and a prediction whose second output's error triples."""
    truth = rng.normal([300, 5], [30, 2], (ROWS, 2))
    noise = rng.normal(size=(ROWS, 2)) * np.where(LATE[:, None], [5, 0.3], [5, 0.1])
    return (truth + noise).round(2), truth.round(2)


def tags(rng):
    """The truth, and a prediction whose third tag's recall falls from 0.95 to 0.1."""
    truth = rng.random((ROWS, 3)) < [0.6, 0.4, 0.3]
    found = rng.random((ROWS, 3)) < np.where(LATE[:, None], [0.95, 0.95, 0.1], 0.95)
    return np.where(truth, found, rng.random((ROWS, 3)) < 0.02), truth


def by_name(rows, names):
    return [dict(zip(names, row, strict=True)) for row in rows.tolist()]


def listed(flags, names):
    return [[name for name, flag in zip(names, row, strict=True) if flag] for row in flags.tolist()]


def test_an_output_that_doubles_is_named(rng):
    values = rng.normal([300, 5], [30, 1], (ROWS, 2)) * np.where(LATE[:, None], [2, 1], 1)
    worker = Worker("output_names: [price, days]").send(records_of(prediction=values))
    (event,) = worker.events
    assert (event.subject, event.segment, event.details["output"]) == ("prediction", "output=price", "price")
    assert "output price of m rose" in event.summary
    assert abs(event.change_index - AT) < 20
    assert (worker.status.task, worker.status.outputs) == ("regression", ["price", "days"])


@pytest.mark.parametrize("labels_come", ["inline", "later", "first", "with no model", "corrected"])
def test_each_output_meets_its_own_label_however_it_comes(rng, labels_come):
    predicted, truth = prices(rng)
    predicted, truth = by_name(predicted, ["price", "days"]), by_name(truth[:, ::-1], ["days", "price"])
    worker = Worker(
        "judge_order: prediction\nlabel_wait: 1h" if labels_come == "corrected" else "", 1300, restarts=True
    )
    predictions, labels = records_of(prediction=predicted), records_of(label=truth)
    if labels_come == "inline":
        worker.send(records_of(prediction=predicted, label=truth))
    elif labels_come == "first":
        worker.send(predictions[:1]).send(labels, "labels").send(predictions[1:])
    elif labels_come == "corrected":
        wrong = records_of(prediction=predicted, label=[{"days": 0, "price": 1}] * ROWS)
        for start in range(0, ROWS, 250):
            worker.send(wrong[start : start + 250]).send(labels[start : start + 250], "labels")
    else:
        unnamed = [{key: value for key, value in label.items() if key != "model"} for label in labels]
        worker.send(predictions).send(labels if labels_come == "later" else unnamed, "labels")
    harm = [event for event in worker.drifts if event.subject == "error"]
    assert [(event.details["output"], event.worse) for event in harm] == [("days", True)]
    assert harm[0].before == pytest.approx(0.1, rel=0.2)
    assert {(one.subject, one.segment) for one in worker.status.degraded} == {("error", "output=days")}


FORMS = {
    "flags": lambda flags, rng: flags * 1,
    "scores": lambda flags, rng: np.abs(flags - rng.beta(1, 30, flags.shape)).round(2),
    "object": lambda flags, rng: by_name(flags, "012"),
    "names": lambda flags, rng: listed(flags, ["news", "sport", "tech"]),
    "places": lambda flags, rng: listed(flags, [0, 1, 2]),
}


@pytest.mark.parametrize(
    ("prediction", "label", "settings", "output"),
    [
        ("flags", "flags", "", "2"),
        ("scores", "flags", "", "2"),
        ("scores", "flags", "threshold: 0.5", "2"),
        ("object", "flags", "", "2"),
        ("names", "names", "", "tech"),
        ("places", "places", "", "2"),
        ("scores", "names", "classes: [news, sport, tech]", "tech"),
    ],
)
def test_one_tag_s_recall_falls(rng, prediction, label, settings, output):
    predicted, truth = tags(rng)
    worker = Worker(settings).send(
        records_of(prediction=FORMS[prediction](predicted, rng), label=FORMS[label](truth, rng))
    )
    assert {name for _, name in drifts(worker)} == {output}
    (event,) = (event for event in worker.drifts if event.subject == "tpr")
    assert event.before == pytest.approx(0.95, abs=0.04)
    assert worker.notices == []


def test_quantiles_share_one_label_and_each_has_its_coverage(rng):
    level = rng.normal(100, 20, ROWS)
    quantiles = level[:, None] + np.where(LATE[:, None], [-12.8, 0, 2], [-12.8, 0, 12.8])
    worker = Worker().send(
        records_of(prediction=by_name(quantiles, ["p10", "p50", "p90"]), label=rng.normal(level, 10))
    )
    assert {name for _, name in drifts(worker)} == {"p90"}
    (coverage,) = (event for event in worker.drifts if event.subject == "label")
    assert coverage.before["at or below it"] == pytest.approx(0.9, abs=0.03)
    assert coverage.after["at or below it"] < 0.7


@pytest.mark.parametrize("spelt", [str, int])
def test_a_ranked_list_is_watched_by_its_top_items_and_its_hits(rng, spelt):
    items = np.argsort(rng.random((ROWS, 30)), axis=1)[:, :5] + 1000
    clicked = np.where(rng.random(ROWS) < np.where(LATE, 0.2, 0.7), items[:, 4], 7)
    items[LATE, 0] = 2000
    name = (lambda item: f"sku{item}") if spelt is str else int
    worker = Worker().send(
        records_of(
            prediction=[[*map(name, row)] for row in items.tolist()], label=[*map(name, clicked.tolist())]
        )
    )
    assert drifts(worker) == {("prediction", "rank 1"), ("tpr", "hits")}
    assert any(f'"{name(2000)}"' in event.summary for event in worker.drifts)
    assert worker.notices == []


@pytest.mark.parametrize(
    "form", ["logits", "percent", "rounded", "logarithms", "one-hot labels", "confidence"]
)
def test_one_class_in_any_form_gives_the_events_of_the_class_itself(rng, form):
    truth = rng.integers(3, size=ROWS)
    logits = rng.normal(size=(ROWS, 3)) + np.where(LATE & (truth == 2), 0, 3)[:, None] * np.eye(3)[truth]
    chances, labels = np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True), truth
    given = {
        "logits": logits,
        "percent": 100 * chances,
        "rounded": chances.round(1),
        "logarithms": np.log(chances),
    }.get(form, chances)
    classes = given.argmax(axis=1)
    if form == "confidence":
        given = [{"class": int(row.argmax()), "confidence": row.max()} for row in chances]
    if form == "one-hot labels":
        labels = np.eye(3, dtype=int)[truth]
    worker, plain = (
        Worker().send(records_of(prediction=p, label=y)) for p, y in ((given, labels), (classes, truth))
    )
    rates = [
        [
            (e.subject, e.index, e.after)
            for e in one.events
            if e.subject in ("tpr", "tnr", "ppv", "npv", "prediction")
        ]
        for one in (worker, plain)
    ]
    assert rates[0] == rates[1] != []
    assert (worker.status.outputs, worker.notices) == ([], [])


def test_what_cannot_be_told_is_said_and_late_labels_settle_it(rng):
    truth = rng.integers(3, size=ROWS)
    logits = rng.normal(size=(ROWS, 3)) + 3 * np.eye(3)[truth]
    worker = Worker().send(records_of(prediction=logits))
    (warning,) = worker.events
    assert "may be the logits" in warning.summary
    assert "set `outputs`" in warning.summary
    worker.send(records_of(label=np.where(LATE, rng.permutation(truth), truth)), "labels")
    assert (worker.status.task, worker.status.outputs) == ("classification", [])
    assert any(event.detector == "lfr" and event.segment is None for event in worker.drifts)
    assert Worker("outputs: values").send(records_of(prediction=logits)).events == []


def test_it_says_what_it_cannot_see(rng):
    predicted, truth = prices(rng)
    one_label = Worker().send(records_of(prediction=predicted, label=truth[:, 0]))
    assert [event.details["cause"] for event in one_label.events] == ["one_label_for_several_outputs"]
    many = Worker().send(records_of(prediction=rng.normal(500, 50, (300, 40))))
    assert ([event.details["cause"] for event in many.events], len(many.status.outputs)) == (
        ["too_many_outputs"],
        32,
    )
    rows = by_name(predicted, ["price", "days"])
    gone = Worker().send(
        records_of(
            prediction=[row if n < AT else {"price": row["price"], "x": 1} for n, row in enumerate(rows)]
        )
    )
    assert [(event.details["cause"], event.details["part"]) for event in gone.events] == [
        ("absent", "output days")
    ]


def test_cuts_and_snapshots_change_nothing(rng):
    predicted, truth = tags(rng)
    records = records_of(prediction=FORMS["names"](predicted, rng), label=FORMS["names"](truth, rng))
    assert Worker(size=337, restarts=True).send(records).events == Worker().send(records).events != []


def test_after_a_reset_or_a_new_setting_the_meaning_is_told_again(rng):
    predicted, truth = prices(rng)
    records = records_of(prediction=predicted, label=truth)
    worker = (
        Worker()
        .send(records_of(prediction=rng.dirichlet([1, 1, 1], 400).round(1)))
        .reset()
        .send(records[400:])
    )
    assert [one.segment for one in worker.status.degraded] == ["output=1"]
    worker.restart("output_names: [price, days]").send(
        records_of(prediction=np.tile(predicted, (2, 1)))[ROWS : ROWS + 300]
    )
    assert (worker.status.outputs, worker.status.degraded, worker.status.incidents) == (
        ["price", "days"],
        [],
        [],
    )
