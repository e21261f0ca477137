"""Generated predictions and labels with a planted change, as plain JSON on Kafka."""

import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tests.support.brokers import Broker

PARTITIONS = 4
_BLOCK = 10_000
_VECTORS = 1 << 15
_LABEL_LAG = 500


@dataclass(frozen=True)
class Workload:
    """In the last third, every model's recall falls from 0.9 to 0.3, and its feature x0 moves by 2 sd."""

    predictions: int
    features: int = 0
    models: int = 1
    labelled: bool = True
    scored: bool = False
    step_ms: int = 1
    """From one prediction to the next."""

    @property
    def messages(self) -> int:
        return self.predictions * (1 + self.labelled)

    def blocks(self, start_ms: int) -> Iterator[list[tuple[str, int, str, str]]]:
        """Key, timestamp, prediction and label of each record."""
        rng = np.random.default_rng(0)
        stable = [self._vector(row) for row in rng.normal(size=(_VECTORS, self.features))]
        shift = 2 * (np.arange(self.features) == 0)
        moved = [self._vector(row + shift) for row in rng.normal(size=(_VECTORS, self.features))]
        for first in range(0, self.predictions, _BLOCK):
            numbers = np.arange(first, min(first + _BLOCK, self.predictions))
            changed = numbers >= self.predictions * 2 // 3
            labels = rng.random(len(numbers)) < 0.3
            right = rng.random(len(numbers)) < np.where(changed & labels, 0.3, 0.9)
            doubt = rng.beta(1, 4, len(numbers)) * 0.49 if self.scored else 0
            columns = (
                numbers,
                rng.integers(self.models, size=len(numbers)),
                np.datetime_as_string(
                    (start_ms + numbers * self.step_ms).astype("datetime64[ms]"), timezone="UTC"
                ),
                np.where(labels == right, 1 - doubt, doubt).round(4)
                if self.scored
                else 1 * (labels == right),
                labels.astype(int),
                rng.integers(_VECTORS, size=len(numbers)),
                changed,
            )
            block = []
            for n, model, moment, guess, label, vector, late in zip(
                *(c.tolist() for c in columns), strict=True
            ):
                key = f"request-{n:012d}"
                head = f'{{"model": "model-{model}", "id": "{key}"'
                features = (moved if late else stable)[vector]
                prediction = f'{head}, "time": "{moment}", "prediction": {guess}{features}}}'
                block.append((key, start_ms + n * self.step_ms, prediction, f'{head}, "label": {label}}}'))
            yield block

    def _vector(self, values: np.ndarray) -> str:
        pairs = ", ".join(f'"x{column}": {value:.4f}' for column, value in enumerate(values))
        return f', "features": {{{pairs}}}' if pairs else ""


@dataclass(frozen=True)
class Backlog:
    workload: Workload
    predictions: str
    labels: str
    source_bytes: int


def fill(broker: Broker, workload: Workload) -> Backlog:
    prefix = f"bench-{uuid.uuid4().hex[:8]}"
    predictions, labels = f"{prefix}.predictions", f"{prefix}.labels"
    for topic in (predictions, labels):
        broker.create_topic(topic, PARTITIONS, {"retention.ms": "-1"})
    producer, size = broker.producer({"linger.ms": 50, "queue.buffering.max.messages": 1_000_000}), 0
    start_ms = int(time.time() * 1000) - workload.predictions * workload.step_ms - _LABEL_LAG
    for block in workload.blocks(start_ms):
        for key, stamp, prediction, label in block:
            producer.produce(predictions, prediction, key, timestamp=stamp)
            size += len(prediction)
            if workload.labelled:
                producer.produce(labels, label, key, timestamp=stamp + _LABEL_LAG)
                size += len(label)
        while len(producer) > 200_000:
            producer.poll(0.05)
    if producer.flush(300):
        raise RuntimeError("the broker did not take the whole backlog")
    return Backlog(workload, predictions, labels, size)
