"""Ordinary traffic of every format stays off the general reader, as packed by a worker's fetch."""

import json

import pytest

from benchmarks.speed.router import slice_of
from benchmarks.speed.service import encodings
from driftwire.config.load import load_config
from driftwire.extras import unpack
from driftwire.formats.router import Router
from driftwire.formats.scan import scanner
from tests.formats.wire.producers import AT_MS
from tests.formats.wire.registry import LoopbackRegistry
from tests.formats.wire.routing import column, route, router_of, rows_of

MAKERS = {name: make for name, (make, _) in encodings.FORMATS.items()} | encodings.EMBEDDINGS


def counting_reads(router, monkeypatch):
    read, seen = router.read, []
    monkeypatch.setattr(router, "read", lambda messages, n, texts: seen.append(n) or read(messages, n, texts))
    return seen


@pytest.mark.parametrize("name", MAKERS)
def test_only_a_bad_message_is_read_on_its_own(name, monkeypatch):
    stream, rows = encodings.records(96, AT_MS), []
    with LoopbackRegistry() as registry:
        encoding = MAKERS[name](lambda _, text, kind: int.from_bytes(registry.add(text, kind)))
        router = Router(load_config(None, encoding.settings | {"registry.url": registry.url}), 1)
        seen = counting_reads(router, monkeypatch)
        for kind in encoding.kinds:
            own = [message for _, message in encoding.messages(stream) if message.kind == kind]
            routed = router.route(slice_of(kind, [own[0]._replace(value=own[0].value[:-3]), *own]), 0)
            assert len(routed.dead_letters) == 1
            rows += rows_of(routed)
    assert seen == [0] * len(encoding.kinds)
    assert [row["label"] for row in rows if row["label"] is not None] == [one.label for one in stream]
    assert [row["prediction"] for row in rows if row["prediction"] is not None] == [
        one.prediction for one in stream
    ]


def test_a_known_shape_is_planned_for_a_model_that_comes_later(monkeypatch):
    router = router_of("models: {a: , b: {threshold: 0.5}}")
    seen = counting_reads(router, monkeypatch)
    found = [route(router, "predictions", [{"model": name, "prediction": 0.75}] * 40) for name in "ab"]
    assert ([column(routed, "prediction")[0] for routed in found], seen) == ([0.75, 1], [])


def test_logits_are_scanned_with_their_items(monkeypatch):
    router = router_of()
    seen = counting_reads(router, monkeypatch)
    routed = route(router, "predictions", [{"prediction": [-1.5, n, 3.25]} for n in range(20)])
    assert (column(routed, "prediction"), seen) == ([2] * 4 + [1] * 16, [])
    assert unpack(routed.chunks[0][1].rows.extras[7]).prediction.values == [-1.5, 7, 3.25]


def test_a_few_large_batches_are_scanned(monkeypatch):
    router = router_of()
    seen = counting_reads(router, monkeypatch)
    batch = json.dumps([{"id": n, "prediction": 1} for n in range(500)]).encode()
    assert (route(router, "predictions", [batch] * 2).rows, seen) == (1000, [])


def test_a_defect_of_the_scanner_costs_only_speed(monkeypatch, caplog):
    monkeypatch.setattr(scanner.Scanner, "scan", lambda *_: 1 / 0)
    router = router_of()
    assert [route(router, "predictions", [{"prediction": 1}] * 40).rows for _ in range(2)] == [40, 40]
    assert caplog.text.count("are read slowly") == 1
