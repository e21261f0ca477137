"""Categories and segments that version 1 stored as numbers still match, though codes keep their spelling."""

import numpy as np

from benchmarks.reproduce.service_streams import stream, watch_of
from driftwire import plain
from driftwire.config.schema import Limits, ModelConfig
from driftwire.monitor.watch import ModelWatch, stored_codes

SETTINGS = {"categorical": ("zip",), "segments": ("version",)}


def records(zips, versions, first):
    rng = np.random.default_rng(first)
    features = {"zip": rng.choice(zips, 2000)}
    return stream(
        np.zeros(2000), None, features, [rng.choice(versions, 2000)], seconds=first + np.arange(2000)
    )


def test_spellings_in_use_at_the_upgrade_match_and_later_ones_are_new(monkeypatch):
    monkeypatch.setattr(stored_codes, "_LEARNING_ROWS", 1000)
    watch = watch_of(**SETTINGS)
    watch.observe(records(["7", "501", "1.1"], [2.1, 3.0], 0))
    state = plain.decode(plain.encode(watch.to_state()))
    del state["stored_codes"]
    watch, _ = ModelWatch.from_state("fraud", ModelConfig(**SETTINGS), Limits(), state)
    assert watch.observe(records(["007", "00501", "1.1"], ["2.10", "03"], 2000)) == []
    assert len(watch.to_state()["segments"]["segments"]["version"]) == 2
    first = watch.observe(records(["007", "00501", "1.10"], ["2.10", "03"], 4000))[0]
    assert (first.kind, first.subject, first.after["1.10"] > 0.2) == ("drift", "zip", True)
