"""Seeded records for `tests.monitor.logs`, one a second."""

import numpy as np

from driftwire.log import Source


def classified(count, change=None, features=False, seed=0):
    """From `change` on, recall is 0.3 and not 0.9, and `amount` is 2 sd higher."""
    rng, records = np.random.default_rng(seed), []
    for number in range(count):
        changed, label = change is not None and number >= change, int(rng.random() < 0.3)
        right = rng.random() < (0.3 if changed and label else 0.9)
        records.append(
            {"id": number, "time": number, "prediction": label if right else 1 - label, "label": label}
        )
        if features:
            country = ("NO", "SE", "DK")[rng.integers(3)]
            records[-1]["features"] = {"amount": rng.normal(2 * changed), "country": country}
            records[-1]["segments"] = [country]
    return records


def spread(records, seed=0):
    """Over topics of 3, 4 and 6 partitions, with each label half a minute after its prediction."""
    rng, partitions = np.random.default_rng(seed), {}
    topics = {
        "predictions": (3, 0, ["prediction", "score"]),
        "labels": (4, 30, ["label"]),
        "features": (6, 0, ["features", "segments"]),
    }
    for record in records:
        for topic, (count, delay, fields) in topics.items():
            part = {"model": record.get("model", "m"), "id": record["id"], "time": record["time"] + delay}
            part |= {field: record[field] for field in fields if field in record}
            partitions.setdefault(Source(topic, int(rng.integers(count))), []).append(part)
    return dict(sorted(partitions.items()))
