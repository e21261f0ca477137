import json
import random

from tests.integration import cluster

ROWS, MONTH = 12_000, 30 * 86_400


def vectors(name, start, stop, creep=2.5):
    """Of a model with one feature, both of this name."""
    chance = random.Random(start)
    for number in range(start, stop):
        features = {name: chance.gauss(creep * max(number / ROWS - 0.2, 0), 1)}
        yield cluster.prediction(number, name, time=1.7e9 + number * MONTH / ROWS, features=features)


def test_only_features_with_new_values_are_refitted_and_a_creep_is_warned_of_once(deployment):
    def latest(feature):
        forecasts = (json.loads(m.value()) for m in deployment.broker.read(deployment.topics.forecasts))
        return [forecast["time"] for forecast in forecasts if forecast["feature"] == feature]

    def warnings():
        return [event["subject"] for event in deployment.events() if event["detector"] == "tdx"]

    def send_and_await_a_refit(start):
        before = max(latest("creeping"))
        deployment.send(deployment.topics.predictions, vectors("creeping", start, start + 100))
        deployment.wait_until(lambda: max(latest("creeping")) > before, "a refit")

    deployment.configure({"tdx": {"every": "1s"}, "topics": {"partitions": 1}})
    deployment.create_sources(predictions=1, labels=0, features=0)
    deployment.send(deployment.topics.predictions, vectors("steady", 0, ROWS, creep=0))
    deployment.send(deployment.topics.predictions, vectors("creeping", 0, ROWS))
    worker = deployment.start_worker()
    cluster.wait_for_predictions(deployment, ROWS, "creeping")
    deployment.wait_until(lambda: warnings() and latest("steady") and latest("creeping"), "the forecasts")
    send_and_await_a_refit(ROWS)
    steady_fits = len(latest("steady"))
    send_and_await_a_refit(ROWS + 100)
    assert len(latest("steady")) == steady_fits

    assert worker.stop() == 0
    worker.start()
    send_and_await_a_refit(ROWS + 200)
    assert warnings() == ["creeping"]
