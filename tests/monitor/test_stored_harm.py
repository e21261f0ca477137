"""A model that the first release saw harmed is degraded after the upgrade, and is not announced again."""

import gzip

import numpy as np
import pytest

from benchmarks.reproduce.service_streams import START
from driftwire import plain
from driftwire.config.schema import Limits, ModelConfig
from driftwire.monitor.watch import ModelWatch
from tests.monitor.stored.write import FOLDER
from tests.monitor.stored.write_harmed import LEVELS, records
from tests.monitor.watch.test_degraded import degraded, harm


@pytest.mark.parametrize("name", LEVELS)
def test_the_state_is_known_at_once_and_ends_with_recovery(name):
    state = plain.decode(gzip.decompress((FOLDER / "harmed-v1.msgpack.gz").read_bytes()))[name]
    watch, changes = ModelWatch.from_state("fraud", ModelConfig(), Limits(), state)
    level = LEVELS[name]
    is_harmed = name.split()[1] in ("settled", "open", "decayed")
    figures = [(one.reference, one.value) for one in degraded(watch)]
    assert changes == [] and figures[:1] == [pytest.approx((level[0], level[-1]), rel=0.2)] * is_harmed
    assert all(one.since > START for one in degraded(watch))

    events = watch.observe(records(name, np.full(5000, level[-1]), 1, len(level)))
    assert harm(events) == [] and bool(degraded(watch)) == is_harmed
    if is_harmed:
        watch.observe(records(name, np.full(12_000, level[0]), 2, len(level) + 5000))
        assert degraded(watch) == []
