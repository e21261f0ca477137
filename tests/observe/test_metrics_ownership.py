import random

from driftwire.observe.client import fetch


def records(models):
    """Each model's predictions turn wrong near the end, too late to settle."""
    draw = random.Random(0)
    for row in range(2300):
        for model in models:
            label = draw.randrange(2)
            right = draw.random() < (0.95 if row < 2000 else 0.3)
            yield {"model": model, "id": row, "label": label, "prediction": label if right else 1 - label}


def test_only_the_owner_exports_a_model_and_its_incident_outlives_the_worker(deployment):
    models = [f"m{number}" for number in range(8)]
    deployment.configure({"false_alarm_every": 1_000_000})
    deployment.create_sources(1, 1, 1)
    deployment.send(deployment.topics.predictions, records(models))

    def drifting(worker):
        return {model for model in models if worker.metric("driftwire_drifting", model=model, detector="lfr")}

    first = deployment.start_worker().wait_ready()
    deployment.wait_until(lambda: drifting(first) == set(models), "every incident")
    second = deployment.start_worker().wait_ready()
    deployment.wait_until(
        lambda: drifting(second) and drifting(first) ^ drifting(second) == set(models), "a split"
    )
    for model in drifting(second):
        assert f'"{model}"' not in fetch(f"{first.url}/metrics")[1]
    assert first.stop() == 0
    deployment.wait_until(lambda: drifting(second) == set(models), "the survivor to show every incident")
