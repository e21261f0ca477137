"""The model server feeds a real worker, whose events drive the subscriber."""

import http.client
import json
import random
import sys
from pathlib import Path

from driftwire.demo.processes import free_port, is_listening, spawn, stop

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def serve_traffic(port):
    """Fraud stops depending on the amount halfway."""
    connection, draw = http.client.HTTPConnection("127.0.0.1", port), random.Random(0)

    def post(route, body):
        connection.request("POST", route, json.dumps(body).encode())
        return connection.getresponse().read()

    for row in range(2400):
        answer = json.loads(post("/predict", {"amount": draw.uniform(0, 1000)}))
        right = draw.random() < (0.95 if row < 1800 else 0.4)
        post("/label", {"id": answer["id"], "label": answer["prediction"] == right})
    connection.close()


def test_a_drift_behind_the_server_starts_one_retraining(deployment, tmp_path):
    broker, topics, port = deployment.broker, deployment.topics, free_port()
    deployment.configure({"false_alarm_every": 1_000_000})
    deployment.create_sources(1, 1, 1)
    worker = deployment.start_worker()

    def start(name, *options):
        command = [sys.executable, EXAMPLES / name, "--broker", broker.address, *options]
        return spawn([str(word) for word in command], tmp_path / f"{name}.log")

    server = start(
        "model_server.py", "--port", port, "--predictions", topics.predictions, "--labels", topics.labels
    )
    deployment.wait_until(lambda: is_listening(port), "the model server")
    serve_traffic(port)
    assert stop(server, grace=30) == 0

    def performance_drifts():
        return [e for e in deployment.events() if (e["detector"], e["kind"]) == ("lfr", "drift")]

    first = deployment.wait_until(performance_drifts, "the drift")[0]
    worker.kill()
    harmless = first | {"id": "inputs", "incident": "inputs", "detector": "drifter", "details": {}}
    last = first | {"id": "last", "incident": "other", "model": "last"}
    deployment.send(topics.events, [first, harmless, last])

    calls = tmp_path / "calls"
    calls.touch()
    job = ["sh", "-c", 'echo "$@" >> "$0"', calls]
    options = ["--topic", topics.events, "--group", f"{deployment.group}-job", "--state", tmp_path / "state"]
    subscriber = start("retrain_on_drift.py", *options, "--", *job)
    deployment.wait_until(lambda: "last" in calls.read_text(), "the subscriber to read everything")
    stop(subscriber, grace=1)
    assert calls.read_text().splitlines()[:-1] == [f"{first['change_time']} {first['time']} fraud"]
