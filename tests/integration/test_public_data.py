"""Public data through two workers, on topics of 3, 4 and 6 partitions, beside a replay of the same files."""

import csv
import json
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest

from tests.integration import cluster
from tests.support.deployment import Deployment

pytestmark = pytest.mark.apache_kafka

SEA_CHANGES = (15_000, 30_000, 45_000, 60_000)
AQ_TRAINING_ROWS = 3677
SETTINGS = {"sea": {"false_alarm_every": 1_000_000}, "aq": {"reference": AQ_TRAINING_ROWS}}


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def records_of(model, rows):
    records = {"predictions": [], "features": [], "labels": []}
    for number, row in enumerate(rows):
        when = datetime.fromisoformat(row["time"]).replace(tzinfo=UTC).timestamp() if "time" in row else None
        key = {"model": model, "id": f"{model}-{number}", "time": when or 1.7e9 + number}
        values = {name: float(text) for name, text in row.items() if name != "time"}
        records["predictions"].append(key | {"prediction": values.pop("prediction")})
        records["labels"].append(key | {"label": values.pop("label"), "time": key["time"] + 86_400})
        records["features"].append(key | {"features": values})
    return records


def send_at_once(deployment, **records):
    """In a transaction: a busy machine could otherwise delay a partition, and make its rows late."""
    settings = {"transactional.id": deployment.group, "queue.buffering.max.messages": 0}
    producer = deployment.broker.producer(settings)
    producer.init_transactions(60)
    producer.begin_transaction()
    for kind, of_kind in records.items():
        for record in of_kind:
            producer.produce(getattr(deployment.topics, kind), json.dumps(record), record["id"])
    producer.commit_transaction(120)
    return sum(map(len, records.values()))


@pytest.fixture(scope="module")
def monitored(broker, shared_data, tmp_path_factory):
    with Deployment(broker, tmp_path_factory.mktemp("public")) as deployment:
        deployment.configure({"models": SETTINGS})
        deployment.create_sources(predictions=3, labels=4, features=6)
        for _ in range(2):
            deployment.start_worker()
        sea, aq = (records_of(model, read_rows(shared_data / f"{model}_scored.csv")) for model in SETTINGS)
        cluster.wait_until_shared(deployment)
        sent = send_at_once(
            deployment, **{kind: sea[kind] + aq[kind] for kind in ("predictions", "features")}
        )
        cluster.wait_until_settled(deployment, sent)
        sent += send_at_once(deployment, labels=sea["labels"])
        cluster.wait_until_settled(deployment, sent)
        yield deployment


def findings(events, model, detectors):
    fields = ("detector", "subject", "kind", "index", "change_index", "before", "after")
    chosen = (event for event in events if event["model"] == model and event["detector"] in detectors)
    return sorted(([event[field] for field in fields] for event in chosen), key=lambda line: line[:4])


def replayed(deployment, model, rows):
    path = deployment.folder / f"{model}.csv"
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, ["model", *rows[0]])
        writer.writeheader()
        writer.writerows(row | {"model": model} for row in rows)
    command = [sys.executable, "-m", "driftwire", "replay", path, "-c", deployment.config_file]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300)
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_sea_gives_one_lfr_drift_after_each_change_as_replay_does(monitored, shared_data):
    events = cluster.distinct_events(monitored)
    drifts = [e for e in events if (e["model"], e["detector"], e["kind"]) == ("sea", "lfr", "drift")]
    assert list(np.searchsorted(SEA_CHANGES, [drift["index"] for drift in drifts])) == [1, 2, 3]
    replay = replayed(monitored, "sea", read_rows(shared_data / "sea_scored.csv"))
    assert findings(events, "sea", {"lfr"}) == findings(replay, "sea", {"lfr"})


def test_aq_without_labels_gives_drifter_events_in_the_second_half_as_replay_does(monitored, shared_data):
    events = cluster.distinct_events(monitored)
    drifts = [e for e in events if (e["model"], e["detector"], e["kind"]) == ("aq", "drifter", "drift")]
    assert drifts
    assert all(drift["index"] >= AQ_TRAINING_ROWS for drift in drifts)
    rows = read_rows(shared_data / "aq_scored.csv")
    replay = replayed(monitored, "aq", [{k: v for k, v in row.items() if k != "label"} for row in rows])
    assert findings(events, "aq", {"drifter", "slwe"}) == findings(replay, "aq", {"drifter", "slwe"})


def test_each_feature_has_a_forecast_that_integrates_to_one(monitored, shared_data):
    features = set(read_rows(shared_data / "aq_scored.csv")[0]) - {"time", "label", "prediction"}

    def latest():
        forecasts = (json.loads(m.value()) for m in monitored.broker.read(monitored.topics.forecasts))
        found = {forecast["feature"]: forecast for forecast in forecasts if forecast["model"] == "aq"}
        return found if set(found) == features else None

    for forecast in monitored.wait_until(latest, "a forecast of each feature").values():
        for horizon in forecast["horizons"]:
            assert np.trapezoid(horizon["density"], forecast["grid"]) == pytest.approx(1, abs=0.01)
