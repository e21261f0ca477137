"""The router's cost for each row, in every format, beside that of the general reader."""

import json
import random
import time
from collections.abc import Iterator
from unittest import mock

from benchmarks.speed.service import encodings
from benchmarks.speed.service.encodings import Message, Register
from benchmarks.table import print_table
from driftwire import log
from driftwire.config.load import load_config
from driftwire.formats.messages import PackedHeaders, Slice, packed, packed_headers
from driftwire.formats.router import Router
from tests.formats.wire.registry import LoopbackRegistry

ROWS = 4096
_GENERAL_MESSAGES = 64


def slice_of(topic: str, messages: list[Message]) -> Slice:
    """Packed as a worker fetches it."""
    _, keys, values, headers = zip(*messages, strict=True)
    count, offsets = len(messages), list(range(len(messages)))
    columns = packed(values, count), packed(keys, count), PackedHeaders(packed_headers(headers, count))
    return Slice(log.Source(topic, 0), offsets, offsets, *columns)


def microseconds_a_row(router: Router, messages: Slice, repeats: int) -> float:
    costs = []
    for _ in range(repeats):
        start = time.process_time()
        routed = router.route(messages, 0)
        for _, chunk in routed.chunks:
            log.encode(chunk)
        costs.append((time.process_time() - start) * 1e6 / routed.rows)
    return sorted(costs)[len(costs) // 2]


def many_models(own_names: bool) -> list[Message]:
    rng, messages = random.Random(0), []
    for n in range(ROWS):
        model = f"model-{n % 1000}"
        features = {f"{model * own_names}x{k}": round(rng.gauss(0, 1), 4) for k in range(20)}
        record = {"model": model, "id": f"{n:012x}", "prediction": n % 2, "features": features}
        messages.append(Message("predictions", b"", json.dumps(record).encode()))
    return messages


def cases(register: Register) -> Iterator[tuple[str, dict[str, object], list[Message]]]:
    """The messages that carry the features, and the settings that read them."""
    stream = encodings.records(ROWS, 1_767_607_200_000)
    makers = {name: make for name, (make, _) in encodings.FORMATS.items()}
    for name, make in ({"plain": encodings.plain} | makers | encodings.EMBEDDINGS).items():
        encoding = make(register)
        own = [message for _, message in encoding.messages(stream) if message.kind != "labels"]
        yield name, encoding.settings, [message for message in own if message.kind == own[0].kind]
        if name == "plain":
            yield "plain, one bad message", {}, [own[0]._replace(value=b"[]{"), *own[1:]]
            yield "plain, 1,000 models", {}, many_models(own_names=False)
            yield "the same, each with its own feature names", {}, many_models(own_names=True)


def main() -> None:
    rows = []
    with LoopbackRegistry() as registry:
        for name, settings, messages in cases(lambda _, text, kind: int.from_bytes(registry.add(text, kind))):
            router = Router(load_config(None, settings | {"registry.url": registry.url}), 4)
            scanned = microseconds_a_row(router, slice_of(messages[0].kind, messages), 7)
            with mock.patch("driftwire.formats.router.is_worth_scanning", lambda _: False):
                few = slice_of(messages[0].kind, messages[:_GENERAL_MESSAGES])
                rows.append([name, scanned, microseconds_a_row(router, few, 3)])
    header = ["messages", "µs a row", "by the general reader"]
    print_table(f"Routing {ROWS:,} predictions of 20 features, or of one embedding", header, rows)


if __name__ == "__main__":
    main()
