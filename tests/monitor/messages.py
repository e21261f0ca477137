"""Runs JSON records through the router, the stored form of the log and a monitor, as a worker does."""

import json
from importlib.resources import files

import jsonschema
import numpy as np

from driftwire import log
from driftwire.monitor.partition import Monitor
from driftwire.monitor.stale import config_digest
from tests.formats.wire.routing import KAFKA_TIME, config_of, route, router_of
from tests.monitor.logs import Store

_SCHEMA = jsonschema.Draft202012Validator(
    json.loads((files("driftwire") / "schemas/event.schema.json").read_text())
)
_FIRST_SECOND = KAFKA_TIME // 1000 - 1_000_000


def records_of(**columns):
    """A record every 10 s, with an id. A column may be an array, and None leaves its field out."""
    lists = [column.tolist() if isinstance(column, np.ndarray) else column for column in columns.values()]
    return [
        {"model": "m", "id": f"r{n}", "time": _FIRST_SECOND + 10 * n}
        | {name: value for name, value in zip(columns, row, strict=True) if value is not None}
        for n, row in enumerate(zip(*lists, strict=True))
    ]


class Worker:
    def __init__(self, settings="", size=1000, restarts=False):
        self._size, self._restarts, self._store, self._offsets = size, restarts, Store(), {}
        self._config, self._router = config_of(settings), router_of(settings)
        self.monitor, self.events = Monitor(self._config), []

    def send(self, records, topic="predictions"):
        for start in range(0, len(records), self._size):
            part, first = records[start : start + self._size], self._offsets.get(topic, 0)
            routed = route(self._router, topic, part, first=first)
            assert [letter.reason for letter in routed.dead_letters] == []
            self._offsets[topic] = first + len(part)
            for _, chunk in routed.chunks:
                chunk.config_digest = config_digest(self._config)
                self._take(self.monitor.feed(log.decode(log.encode(chunk))))
            if self._restarts:
                self.restart()
            self._take(self.monitor.drain())
        return self

    def restart(self, settings=None):
        self._store.save(self.monitor)
        digest = self.monitor.digest()
        if settings is not None:
            self._config, self._router = config_of(settings), router_of(settings)
        self.monitor = self._store.restore(self._config)
        assert settings is not None or self.monitor.digest() == digest
        return self

    def reset(self):
        self._take(self.monitor.feed(log.Reset(KAFKA_TIME * 1000, "m")))
        return self

    def _take(self, events):
        for event in events:
            _SCHEMA.validate(json.loads(event.to_json()))
        self.events += events

    @property
    def status(self):
        return self.monitor.status("m")

    @property
    def drifts(self):
        return [event for event in self.events if event.kind == "drift"]

    @property
    def notices(self):
        return [event for event in self.events if event.detector == "input"]
