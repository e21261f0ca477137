"""For every format, the scanner gives exactly what the general reader gives."""

import random
from statistics import mean

import pytest

from driftwire.config.schema import RegistryConfig
from driftwire.formats.messages import Refusal
from driftwire.formats.wire.registry import Registry
from driftwire.formats.wire.registry_client import RegistryClient
from tests.formats.scan.agreement import assert_paths_agree
from tests.formats.scan.traffic import FORMATS, SETTINGS, Values
from tests.formats.wire.registry import LoopbackRegistry
from tests.formats.wire.routing import config_of

every_format = pytest.mark.parametrize("make", FORMATS, ids=lambda make: make.__name__)
TOPICS = [
    "predictions: {topic: t, %(own)s}",
    "predictions: {topic: t, %(own)s}\nlabels: {topic: t, %(own)s}",
    "predictions: {topic: t, %(own)s}\nlabels: {topic: t, format: %(format)s, id: $key}",
    "labels: {topic: t, format: %(format)s}\nfeatures: {topic: t, format: %(format)s}",
    "labels: {topic: t, format: %(format)s, label: prediction}",
]


@pytest.fixture(scope="module")
def server():
    with LoopbackRegistry() as server:
        server.cache = Registry(RegistryConfig(server.url))
        yield server


def scanned_share(make, server, rng, source, messages, topics=TOPICS[0]):
    own = {"own": f"format: {FORMATS[make]}, {source}", "format": FORMATS[make]}
    text = f"registry: {{url: '{server.url}'}}\n{topics % own}\n{rng.choice(SETTINGS)}"
    return assert_paths_agree(config_of(text), messages, server.cache)


def check_seeds(make, server, seeds):
    shares = []
    for seed in seeds:
        rng = random.Random(seed)
        sources, messages = make(Values(rng, oddness=(0, 0.03, 0.2)[seed % 3]), server)
        shares += [scanned_share(make, server, rng, source, messages) for source in sources]
        shares.append(scanned_share(make, server, rng, rng.choice(sources), messages, rng.choice(TOPICS[1:])))
    # Or the comparison would hold for a scanner that reads nothing.
    assert mean(shares) > 0.1


@every_format
def test_both_paths_agree(make, server):
    check_seeds(make, server, range(3))


@pytest.mark.soak
@every_format
def test_both_paths_agree_on_many_more(make, server):
    check_seeds(make, server, range(3, 120))


def damaged(data, rng):
    at = rng.randrange(len(data) + 1)
    put = bytes(
        rng.choices(b'\0\1\2\3\x08\x0a\x12\x7f\x80\xff\xff{}[]",0', k=rng.choice([0, 1, 1, 1, 2, 11]))
    )
    return (
        data[:at]
        if rng.random() < 0.1
        else data[:at] + put + data[at + rng.choice([0, len(put), len(put)]) :]
    )


@pytest.mark.boundscheck
@every_format
def test_both_paths_agree_on_damaged_messages(make, server, monkeypatch):
    known, fetch = server.schemas, RegistryClient.schema

    def without_requests_for_garbage(client, name):
        if name.kind != "id" or not 0 < name.value <= len(known):
            raise Refusal("decode", "There is no such schema.")
        return fetch(client, name)

    monkeypatch.setattr(RegistryClient, "schema", without_requests_for_garbage)
    # Garbage of the format before may have named the ids that this one's schemas are about to get.
    server.cache._missing.clear()
    rng = random.Random(1)
    sources, whole = make(Values(rng, oddness=0), server)
    messages = [sent._replace(value=damaged(sent.value, rng)) for sent in rng.choices(whole, k=250)]
    messages += [sent._replace(key=damaged(sent.key, rng)) for sent in rng.choices(whole, k=30)]
    assert max(scanned_share(make, server, rng, source, whole + messages) for source in sources[:2]) > 0.02
