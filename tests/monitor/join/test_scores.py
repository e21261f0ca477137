from datetime import timedelta

import numpy as np
import pytest

from driftwire import log
from driftwire.log import Source
from driftwire.monitor.contracts import PAIR, PREDICTION, SCORED
from driftwire.monitor.join import Join
from driftwire.monitor.partition import Monitor
from tests.monitor.join.test_join import restored, save
from tests.monitor.logs import Joined, Store, chunk, tick
from tests.monitor.stored.write import CONFIG, FOLDER, read


@pytest.mark.parametrize("settings", [{}, {"segments": ("v",)}, {"judge_order": "prediction"}])
def test_the_score_is_on_pairs_and_scored_rows_however_late_they_are(settings):
    joined, store = Joined(label_wait=timedelta(days=30), **settings), Store()
    save(joined.send({"id": 0, "prediction": 1}).join, store, "before any score")
    save(joined.send({"id": 1, "prediction": 1, "score": 0.73}).join, store, "after")
    joined.join = restored(joined, store)
    for part in ({"features": {"x": 1}}, {"label": 1}):
        joined.send(*({"id": n, "time": 20 * 86_400, **part} for n in (0, 1)))
    joined.batches += joined.join.mature_all()
    for flag in (PREDICTION, SCORED, PAIR):
        np.testing.assert_equal(joined.column(flag, "score"), [np.nan, 0.73])


@pytest.mark.parametrize(
    ("settings", "predictions", "scores"),
    [
        ({}, [0, 1, "a"], [np.nan] * 3),
        ({}, [0.3, 1, 0, "a"], [0.3, 1, 0, np.nan]),
        ({"task": "regression"}, [0.3, 1], [np.nan] * 2),
    ],
)
def test_a_prediction_with_a_fraction_is_its_own_score(settings, predictions, scores):
    joined = Joined(**settings).send(*({"id": n, "prediction": p} for n, p in enumerate(predictions)))
    joined.send(*({"id": n, "time": 1, "label": 1} for n in range(len(predictions))))
    np.testing.assert_equal(joined.column(PAIR, "score"), scores)


def test_only_a_chunk_with_scores_needs_the_new_version_of_the_log():
    source = Source("predictions", 0)
    plain, scored = (chunk(source, [{"prediction": 1, **more}]) for more in ({}, {"score": 0.5}))
    assert [log.encode(record)[3] for record in (tick([source]), plain, scored)] == [1, 1, 2]
    np.testing.assert_equal(
        [log.decode(log.encode(c)).rows.score for c in (plain, scored)], [[np.nan], [0.5]]
    )
    released = read(FOLDER / "log-v1.msgpack.gz")
    assert [log.encode(log.decode(data)) for data in released] == released


def test_predictions_that_waited_through_an_upgrade_have_no_score_and_new_ones_do(monkeypatch):
    stored, store = read(FOLDER / "snapshot-v1.msgpack.gz"), Store()
    monitor, store.pieces = Monitor.restore(CONFIG, stored["head"], stored["pieces"]), stored["pieces"]
    batches, take = [], Join.take
    monkeypatch.setattr(Join, "take", lambda *given: (batches.append(b) or b for b in take(*given)))
    for offset, data in enumerate(read(FOLDER / stored["log"])):
        record = log.decode(data)
        if isinstance(record, log.Chunk):
            record.rows.score = np.where(np.isnan(record.rows.prediction), np.nan, 0.25)
        monitor.feed(record, offset)
    store.save(monitor)
    assert store.restore(CONFIG).digest() == monitor.digest()
    scores = np.concatenate([b.score[b.rows(PAIR)] for b in batches if b.segments.shape[1]])
    assert np.isnan(scores[:20]).all() and (scores[-20:] == 0.25).all()
