"""An exception in one model stops no other, and does not come again at each restart."""

import json
from importlib import resources

import jsonschema
import pytest

from driftwire.config.schema import Config, ModelConfig
from driftwire.log import Reset, Source
from driftwire.monitor.join import Join
from driftwire.monitor.partition import Monitor
from driftwire.monitor.watch import ModelWatch
from tests.monitor.logs import NOW, Store, at, chunk, tick
from tests.monitor.streams import classified

ONE = Source("all", 0)
CONFIG = Config(
    defaults=ModelConfig(false_alarm_every=1_000_000), models={"bad": ModelConfig(segments=("x",))}
)
RECORDS = [record | {"model": model} for record in classified(4000, change=3000) for model in ("bad", "good")]


def feed(monitor, start, stop):
    events = monitor.feed(chunk(ONE, RECORDS[start:stop], start)) + monitor.drain()
    return events + monitor.feed(tick([ONE], stop / 2, [ONE]))


def break_bad_model(patch, owner, method):
    working = getattr(owner, method)

    def broken(self, *given):
        if getattr(self, "_model", None) == "bad" or getattr(self, "_segments", None) == ["x"]:
            raise ZeroDivisionError("a\nbug")
        return working(self, *given)

    patch.setattr(owner, method, broken)


def asides(events):
    return [(event.model, event.kind) for event in events if event.subject == "set_aside"]


@pytest.mark.parametrize(
    ("owner", "method"),
    [(ModelWatch, "observe"), (ModelWatch, "tick"), (ModelWatch, "to_state"), (Join, "_describe")],
)
def test_the_model_is_set_aside_once_and_a_reset_brings_it_back(owner, method, caplog):
    monitor, store = Monitor(CONFIG), Store()
    events = feed(monitor, 0, 2000)
    with pytest.MonkeyPatch.context() as patch:
        break_bad_model(patch, owner, method)
        for start in (2000, 4000, 6000):
            events += feed(monitor, start, start + 1500)
            store.save(monitor)
            monitor = store.restore(CONFIG)
    assert asides(events) == [("bad", "drift")]
    assert {event.model for event in events if event.detector == "lfr"} == {"good"}
    assert "ZeroDivisionError: a bug" in monitor.status("bad").incidents[0].summary
    assert "Traceback" in caplog.text

    events += monitor.feed(Reset(at(NOW), "bad")) + feed(monitor, 7500, 8000)
    assert asides(events) == [("bad", "drift"), ("bad", "settled")]
    status = monitor.status("bad")
    assert status.incidents == status.blind == [] and "blind" not in status.phases.values()
    schema = json.loads(resources.files("driftwire").joinpath("schemas/event.schema.json").read_text())
    for event in events:
        jsonschema.validate(json.loads(event.to_json()), schema)


def test_state_that_cannot_be_restored_is_kept_until_it_can():
    monitor, store = Monitor(CONFIG), Store()
    feed(monitor, 0, 5000)
    store.save(monitor)
    with pytest.MonkeyPatch.context() as patch:
        break_bad_model(patch, ModelWatch, "_restore")
        monitor = store.restore(CONFIG)
        assert asides(feed(monitor, 5000, 5200)) == [("bad", "drift")]
        store.save(monitor)
    events = feed(store.restore(CONFIG), 5200, 8000)
    assert asides(events) == [("bad", "settled")]
    assert {event.model for event in events if event.detector == "lfr"} == {"bad", "good"}
