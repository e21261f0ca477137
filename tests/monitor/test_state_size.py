"""State is small for each waiting prediction, and levels off."""

from datetime import timedelta

import numpy as np
import pytest

from driftwire.config.schema import Config, ModelConfig
from driftwire.log import OWN_TIME, ROW_BITS, Chunk, Rows, Source
from driftwire.monitor.keyed_queue import HEAD, KEY, TAIL, KeyedQueue
from driftwire.monitor.partition import Monitor
from driftwire.monitor.snapshot import PIECE_BYTES
from tests.monitor.logs import START, Store, limits

BATCH = 20_000


def feed(monitor, first, stop, labelled):
    """Fifty predictions a second, with a number and a feature that never repeats a value."""
    for start in range(first, stop, BATCH):
        rng, numbers = np.random.default_rng(start), np.arange(start, start + BATCH)
        times, labels = START + numbers * 20_000, rng.integers(2, size=BATCH).astype(float)
        rows = Rows(
            models=["m"],
            model=np.zeros(BATCH, np.int32),
            position=numbers << ROW_BITS,
            flags=np.full(BATCH, OWN_TIME, np.uint8),
            id=rng.integers(-(2**63), 2**63, BATCH) | 1,
            time=times,
            arrival=times,
            prediction=np.where(rng.random(BATCH) < 0.9, labels, 1 - labels),
            label=labels if labelled else np.full(BATCH, np.nan),
            segments=np.empty((BATCH, 0)),
            layouts=[["amount", "counter"]],
            layout=np.zeros(BATCH, np.int32),
            values=np.column_stack([rng.normal(size=BATCH), numbers]).ravel(),
        )
        monitor.feed(Chunk(Source("predictions", 0), int(times[-1]), rows))
        monitor.drain()


def size_of(store):
    return sum(map(len, store.pieces.values()))


def test_waiting_predictions_are_saved_in_small_increments():
    monitor, store = Monitor(Config()), Store()
    feed(monitor, 0, 500_000, labelled=False)
    store.save(monitor)
    before = set(store.pieces)
    feed(monitor, 500_000, 520_000, labelled=False)
    store.save(monitor)
    assert store.restore(Config()).status("m").waiting == 520_000
    assert size_of(store) < 100 * 520_000
    assert max(map(len, store.pieces.values())) <= PIECE_BYTES
    assert sum(len(piece) for key, piece in store.pieces.items() if key not in before) < size_of(store) / 5


@pytest.mark.parametrize("records", [3_000_000, pytest.param(50_000_000, marks=pytest.mark.soak)])
@pytest.mark.parametrize("labelled", [True, False])
def test_state_levels_off(records, labelled):
    """With labels the wait bounds it, and without them the cap."""
    wait = timedelta(minutes=30) if labelled else timedelta(days=30)
    monitor = Monitor(Config(defaults=ModelConfig(label_wait=wait), limits=limits(held_predictions=100_000)))
    store, sizes = Store(), []
    for first in range(0, records, 100_000):
        feed(monitor, first, first + 100_000, labelled)
        store.save(monitor)
        sizes.append(size_of(store))
    third = len(sizes) // 3
    assert max(sizes[2 * third :]) < 1.1 * max(sizes[:third])


@pytest.mark.parametrize("expiring", [0, 10_000], ids=["filling", "wrapped"])
def test_a_large_table_keeps_its_predictions_as_it_grows(expiring):
    queue, keys = KeyedQueue(7, 10_000_000), np.random.default_rng(0).integers(2**62, size=1_500_000) | 1
    for start in range(0, len(keys), 100_000):
        queue.open(100_000, 0)
        lines = np.arange(start, start + 100_000) % len(queue.table)
        queue.table[lines, KEY] = keys[start : start + 100_000]
        queue.ends[TAIL] += 100_000
        queue.ends[HEAD] += expiring
    assert (queue.lines(queue.entries())[0] == keys[queue.entries()]).all()


def test_a_snapshot_of_many_models_is_compressed_at_once_into_the_same_pieces(monkeypatch):
    def pieces():
        monitor = Monitor(Config())
        feed(monitor, 0, BATCH, labelled=True)
        return dict(monitor.capture("first").new_pieces())

    of_few = pieces()
    monkeypatch.setattr("driftwire.monitor.partition._MANY_MODELS", 1)
    assert pieces() == of_few
