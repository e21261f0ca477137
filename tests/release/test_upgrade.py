"""Today's worker goes on from where the released one stopped."""

import json
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator
from prometheus_client.parser import text_string_to_metric_families

from driftwire.observe.client import fetch
from tests.integration import cluster
from tests.support.fixtures import skip_unless_required
from tests.support.release import RELEASE, release_environment, why_no_release

FALL, UPGRADE, MENDED, END = 2500, 3000, 3500, 8000
WAITING = 300


def traffic():
    """Predictions and labels of two models. From FALL to MENDED recall is low, and `amount` is high."""
    rng, predictions, labels = np.random.default_rng(0), [], []
    for number in range(END):
        is_harmed, label = FALL <= number < MENDED, int(rng.random() < 0.3)
        is_right = rng.random() < (0.2 if is_harmed and label else 0.9)
        features = {"amount": rng.normal(3 * is_harmed), "country": ("NO", "SE", "DK")[rng.integers(3)]}
        size = rng.normal()
        for model, prediction, truth, inputs in (
            ("fraud", label if is_right else 1 - label, label, features),
            ("price", 50 + size**2, 50 + size**2 + rng.normal(), {"size": size}),
        ):
            predictions.append({"model": model, "id": number, "prediction": prediction, "features": inputs})
            labels.append({"model": model, "id": number, "label": truth})
    return predictions, labels


def models(worker):
    return {model["model"]: model for model in (worker.status() or {"models": []})["models"]}


def label_names(worker):
    families = text_string_to_metric_families(fetch(f"{worker.url}/metrics")[1])
    return {sample.name: set(sample.labels) for family in families for sample in family.samples}


@pytest.mark.apache_kafka
def test_an_upgrade_loses_resets_and_repeats_nothing(deployment):
    if reason := why_no_release():
        skip_unless_required(reason)
    predictions, labels = traffic()

    def send(worker, predicted, labelled):
        """Rows are given as (start, stop) of each model's own numbers."""
        deployment.send(deployment.topics.predictions, predictions[2 * predicted[0] : 2 * predicted[1]])
        deployment.send(deployment.topics.labels, labels[2 * labelled[0] : 2 * labelled[1]])

        def joined():
            return [model["joins"]["joined"] for model in models(worker).values()] == [labelled[1]] * 2

        deployment.wait_until(joined, "the labels to join", timeout=400)

    deployment.create_sources(predictions=1, labels=1, features=0)
    deployment.configure({"segments": ["country"]})
    old = deployment.start_worker(release_environment()).wait_ready(timeout=400)
    send(old, (0, UPGRADE + WAITING), (0, UPGRADE))
    deployment.wait_until(lambda: models(old)["fraud"]["waiting"] == WAITING, "the last predictions")
    before, old_labels = models(old), label_names(old)
    assert "degraded" not in before["fraud"], "this is not the released worker"
    assert old.stop() == 0
    announced = cluster.distinct_events(deployment)
    drifts = {e["subject"]: e for e in announced if e["kind"] == "drift" and e["segment"] is None}
    assert {"tpr", "amount"} <= drifts.keys() and len(before["fraud"]["incidents"]) == 1

    new = deployment.start_worker().wait_ready(timeout=400)
    after = deployment.wait_until(lambda: len(found := models(new)) == 2 and found, "the models")
    for name, model in before.items():
        for field in ("waiting", "records", "events", "task", "drifter", "error"):
            is_mapping = isinstance(model[field], dict)
            assert (
                model[field].items() <= after[name][field].items()
                if is_mapping
                else model[field] == after[name][field]
            )
        assert model["phases"].items() <= after[name]["phases"].items()
        assert [one["id"] for one in model["incidents"]] == [one["id"] for one in after[name]["incidents"]]
    assert after["fraud"]["degraded"]
    new_labels = label_names(new)
    assert all(new_labels[name] == names for name, names in old_labels.items() if name in new_labels)
    assert all(fetch(f"{new.url}/{route}")[0] == 200 for route in ("healthz", "readyz", "status", "metrics"))

    send(new, (UPGRADE + WAITING, END), (UPGRADE, END))
    assert not models(new)["fraud"]["degraded"]
    assert new.stop() == 0
    assert "new reference" not in new.output()
    events = deployment.events()
    assert len({event["id"] for event in events}) == len(events)
    later = [event for event in events[len(announced) :] if event["segment"] is None]
    assert [event["summary"] for event in later if event["kind"] == "drift"] == []
    ended = {event["subject"]: event["incident"] for event in later if event["details"].get("returned")}
    assert all(ended[subject] == drifts[subject]["incident"] for subject in ("tpr", "amount"))
    schema = json.loads((Path(__file__).parent / RELEASE / "event.schema.json").read_text())
    for event in events:
        Draft202012Validator(schema).validate(event)
