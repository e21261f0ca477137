"""For plain JSON, the scanner gives exactly what the general reader gives."""

import json
import random
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from driftwire.formats.scan import scanner
from tests.formats.scan.agreement import assert_paths_agree
from tests.formats.wire.producers import Sent
from tests.formats.wire.routing import column, config_of, route, router_of

CONFIGS = [
    config_of(text)
    for text in (
        "",
        "topics: {labels: predictions, features: predictions}\n"
        "limits: {nesting: 3, features: 3, record_bytes: 150}",
        "threshold: 0.5\npositive_class: cat\nmissing: [-200, a]\ncategorical: [a]\nignore: [b]\n"
        "segments: [b, id]",
        "timezone: Europe/Oslo\nfeature_names: [p]\npredictions: {features: $, prediction: 'features[0]'}",
        "threshold: 0.5\npredictions: {score: label}",
        "labels: {id: $key}\npredictions: {id: $key, features: $}",
        "models: {a: {threshold: 1}, cat: {predictions: {id: features.a, features: [a, time]}}, '7': }",
    )
]
KEYS = [b"a1", None, b"\0\0\0\7", b'"7"', b" ", b"\xff", b""]
numbers = st.one_of(st.integers(-300, 300), st.integers(), st.floats(), st.floats(0, 2e18))
words = st.sampled_from(
    ["a", "cat", " cat", "7", "1.0", "true", "", "NaN", "-200", "é", "e\u0301", "*", '"', "\ud800"]
)
times = st.from_regex(
    r"(19[06]|20[02]|210)\d-[01]\d-[0-3]\d[T ][0-2]\d:[0-6]\d:[0-6]\d(\.\d{0,9})?([Zz]|[+-][0-2]\d:?[0-6]0)?",
    fullmatch=True,
)
scalars = st.one_of(st.none(), st.booleans(), numbers, words, st.text(max_size=4))
nested = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "b", "é"]), inner),
    max_leaves=5,
)
records = st.fixed_dictionaries(
    {"prediction": scalars | nested},
    optional={
        "model": words | scalars,
        "id": scalars,
        "time": times | numbers,
        "label": scalars,
        "score": st.floats(0, 1) | nested,
        "features": nested,
    },
)


@st.composite
def messages(draw):
    record = draw(records)
    if draw(st.integers(0, 5)) == 0:
        del record["prediction"]
    text = json.dumps(record, ensure_ascii=draw(st.booleans()), indent=draw(st.sampled_from([None, 1])))
    return text.encode("utf-8", "surrogatepass")


def assert_agreement(config, topic, values):
    assert_paths_agree(config, [Sent(topic, value, KEYS[n % len(KEYS)]) for n, value in enumerate(values)])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(messages() | st.none(), min_size=1, max_size=6))
def test_both_paths_agree_on_any_record(values):
    for config in CONFIGS:
        for topic in {"predictions", config.topics.labels}:
            assert_agreement(config, topic, values * 2)


@pytest.mark.boundscheck
def test_both_paths_agree_on_damaged_json():
    whole = (
        '{"model":"a", "id":10,"id":-0,"time":"2024-02-29T10:00:00.5+01:00","prediction":-1.5e+2,'
        '"x":[{},[],null],"label":true,"features":{"a":"\\u00e9\\n","é":[false,0.10,NaN]}}'
    ).encode()
    rng = random.Random(1)
    values = [
        whole + whole,
        whole + b"\n" + whole,
        whole + b"\0",
        whole[:-1],
        b"}",
        b"",
        b" " + whole + b"\r\n",
    ]
    for _ in range(3000):
        at = rng.randrange(len(whole))
        put = bytes(rng.choices(b'{}[]",:\\ \0\n-+.eE019tnN\xff\xc3', k=rng.randrange(3)))
        values.append(whole[:at] + put + whole[at + rng.randrange(3) :])
    assert_agreement(CONFIGS[0], "predictions", values)


def test_numbers_are_rounded_as_python_rounds_them():
    rng = random.Random(2)
    texts = [
        "9007199254740993",
        "9007199254740992.5",
        "1e23",
        "0.1e-119",
        "5e-324",
        "0.000000000000000000000123",
    ]
    texts += [repr(rng.gauss(0, 1) * 10 ** rng.randrange(-30, 30)) for _ in range(20_000)]
    texts += [f"{rng.randrange(10**18)}e{rng.randrange(-130, 80)}" for _ in range(20_000)]
    texts += [repr(struct.unpack("f", struct.pack("f", rng.random()))[0]) for _ in range(5000)]
    values = [b'{"prediction":%b}' % text.encode() for text in texts]
    assert column(route(router_of(), "predictions", values), "prediction") == [float(text) for text in texts]


def test_only_the_bad_message_of_a_slice_is_read_one_by_one(monkeypatch):
    router = router_of("segments: [country]\ncategorical: [zip]")
    read, seen = router.read, []
    monkeypatch.setattr(router, "read", lambda messages, n, texts: seen.append(n) or read(messages, n, texts))
    values = [
        {"model": f"m{n % 7}", "id": n, "prediction": 1, "features": {"country": "Å", "zip": n, "v": [n / 7]}}
        for n in range(200)
    ]
    values[50] = b'{"model": "m1", "prediction": '
    routed = route(router, "predictions", values)
    assert (seen, routed.rows, len(routed.dead_letters)) == ([50], 199, 1)


def test_endless_new_shapes_and_names_are_forgotten(monkeypatch):
    monkeypatch.setattr(scanner, "_MOST_REMEMBERED", 100_000)
    router = router_of()
    for start in range(0, 3000, 100):
        values = [{"model": f"m{n}", "prediction": 1, f"k{n}": 1} for n in range(start, start + 100)]
        assert route(router, "predictions", values * 2).rows == 200
    own = router._scanners["predictions"]
    assert len(own._templates) + len(own._targets) <= 400
