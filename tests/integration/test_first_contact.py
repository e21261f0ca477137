"""From `init` to an event, on topics whose labels name no model."""

import time

import yaml

from driftwire.cli.main import main
from tests.onboarding.shapes import START, cases, request_and_response

DAY, BATCH = 86_400, 1000


def test_a_collapse_is_found_in_sorted_daily_batches_with_the_config_that_init_writes(deployment, tmp_path):
    topics, guessed = deployment.topics, tmp_path / "guessed.yaml"
    deployment.create_sources(3, 2, 0)
    every = list(cases(6 * BATCH, collapse=5 * BATCH))

    def send(day):
        batch = sorted(every[day * BATCH : (day + 1) * BATCH], key=lambda case: -case.p)
        predictions, labels = zip(*map(request_and_response, batch), strict=True)
        for start in range(0, BATCH, 500):
            part = predictions[start : start + 500]
            deployment.send(topics.predictions, [one | {"ts": START + day * DAY} for one in part])
            # Long enough for the worker to read the topic to its end in the middle of the batch.
            time.sleep(0.5)
        deployment.send(topics.labels, [one | {"at": START + day * DAY + 60} for one in labels])

    send(0)
    named = ["--predictions-topic", topics.predictions, "--labels-topic", topics.labels]
    assert main(["init", "--broker", deployment.broker.address, *named, "-o", str(guessed)]) == 0
    deployment.configure(yaml.safe_load(guessed.read_text()))
    worker = deployment.start_worker().wait_ready()
    for day in range(1, 6):
        send(day)

    def joined():
        return {
            model["model"]: model["joins"]["joined"]
            for model in (worker.status() or {"models": []})["models"]
        }

    deployment.wait_until(lambda: joined() == {"fraud": len(every)}, "every label to join")
    deployment.wait_until(lambda: any(e["detector"] == "lfr" for e in deployment.events()), "the collapse")
    assert {event["time"][:10] for event in deployment.events()} == {"2026-01-06"}
