"""Holds the scanner to the general reader."""

import pytest

from driftwire.formats import router as router_module
from driftwire.formats.router import Router
from driftwire.formats.scan import scanner, sources
from tests.formats.wire.routing import route, rows_of


def _outcome(routed, rows):
    reasons = [(letter.offset, letter.reason) for letter in routed.dead_letters]
    # Features in their order, which decides the order of events.
    names = [list(row["features"] or ()) for row in rows]
    extras = sorted(
        (int(position), packed)
        for _, chunk in routed.chunks
        if chunk.rows.extras is not None
        for position, packed in zip(chunk.rows.position, chunk.rows.extras, strict=True)
        if packed
    )
    return reasons, names, extras, [routed.mark, routed.rows, routed.tombstones, routed.skipped]


def _reraise(*_):
    raise


def assert_paths_agree(config, messages, registry=None):
    """Returns the share of the messages that the scanner read. `registry` is one whose schemas are cached."""
    topic = messages[0].topic
    columns = [[getattr(sent, name) for sent in messages] for name in ("value", "key", "headers")]
    router = Router(config, 3)
    if registry:
        router.registry._schemas, router.registry._missing = registry._schemas, registry._missing
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(router_module, "is_worth_scanning", lambda _: False)
        general = route(router, topic, *columns)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scanner, "FEWEST_ROWS", 1)
        patch.setattr(scanner, "_SIGHTINGS", 1)
        patch.setattr(sources, "_MANY_GROUPS", 1000)
        patch.setattr(router_module._log, "exception", _reraise)
        read, left = router.read, []
        patch.setattr(router, "read", lambda *arguments: left.append(1) or read(*arguments))
        scanned = route(router, topic, *columns)
    rows, expected = rows_of(scanned), rows_of(general)
    for ours, theirs in zip(rows, expected, strict=False):
        assert ours == theirs, (ours, theirs, messages[min(ours["position"], theirs["position"])[0]])
    for ours, theirs in zip(_outcome(scanned, rows), _outcome(general, expected), strict=True):
        assert ours == theirs, [pair for pair in zip(ours, theirs, strict=False) if pair[0] != pair[1]][:3]
    crashes = [letter.reason for letter in general.dead_letters if "value cannot be read (" in letter.reason]
    assert not crashes, crashes[0]
    return 1 - len(left) / len(messages)
