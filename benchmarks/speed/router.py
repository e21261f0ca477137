"""The router's cost for each message, beside only decoding the same JSON with msgspec."""

import json
import random
import time
from collections.abc import Callable
from functools import partial

import msgspec

from benchmarks.table import print_table
from driftwire import log
from driftwire.config.schema import Config
from driftwire.formats.messages import Slice
from driftwire.formats.router import Router

MESSAGES = 5000


def predictions(models: int = 1, features: int = 0, own_names: bool = False) -> list[bytes]:
    rng = random.Random(0)
    records = []
    for n in range(MESSAGES):
        model = f"model-{n % models}"
        record = {"model": model, "id": f"{n:012x}", "time": "2026-01-05T10:00:00.250Z", "prediction": n % 2}
        if features:
            prefix = f"{model}-" if own_names else "feature"
            record["features"] = {f"{prefix}{k}": round(rng.gauss(0, 1), 4) for k in range(features)}
        records.append(record)
    return [json.dumps(record).encode() for record in records]


def microseconds_each(work: Callable[[], object]) -> float:
    costs = []
    for _ in range(9):
        start = time.process_time()
        work()
        costs.append((time.process_time() - start) * 1e6 / MESSAGES)
    return sorted(costs)[len(costs) // 2]


def route_and_encode(router: Router, messages: Slice) -> list[bytes]:
    return [log.encode(chunk) for _, chunk in router.route(messages, 0).chunks]


def main() -> None:
    labels = [
        json.dumps({"model": "model-0", "id": f"{n:012x}", "label": 1}).encode() for n in range(MESSAGES)
    ]
    cases = {
        "predictions": ("predictions", predictions()),
        "labels": ("labels", labels),
        "one bad record in the slice": ("predictions", [b"[]{", *predictions()[1:]]),
        "1,000 models": ("predictions", predictions(1000)),
        "20 features": ("predictions", predictions(1, 20)),
        "20 features, 1,000 models": ("predictions", predictions(1000, 20)),
        "the same, each with its own feature names": ("predictions", predictions(1000, 20, own_names=True)),
        "general reader": ("predictions", [b"[%b]" % value for value in predictions()]),
        "general reader, 20 features": ("predictions", [b"[%b]" % value for value in predictions(1, 20)]),
    }
    rows = []
    for name, (topic, values) in cases.items():
        offsets = list(range(MESSAGES))
        messages = Slice(log.Source(topic, 0), offsets, offsets, values, [None] * MESSAGES, [()] * MESSAGES)
        ours = microseconds_each(partial(route_and_encode, Router(Config(), 4), messages))
        bare = microseconds_each(lambda values=values: [*map(msgspec.json.decode, values[1:])])
        rows.append([name, f"{ours:.2f}", f"{bare:.2f}", f"{ours / bare:.1f}"])
    print_table(f"Routing slices of {MESSAGES:,}", ["messages", "µs each", "msgspec alone", "ratio"], rows)


if __name__ == "__main__":
    main()
