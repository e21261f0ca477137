"""Vectors, and predictions and labels of several items, from a message to the internal log."""

import math

import numpy as np
import pytest

from driftwire import log
from driftwire.extras import length_of, pack_vectors, unpack, unpack_vectors
from driftwire.values import text_code
from tests.formats.wire.routing import route, router_of


def rows_of(values, config="", topic="predictions"):
    routed = route(router_of(config), topic, values)
    assert not routed.dead_letters
    return [log.decode(log.encode(chunk)).rows for _, chunk in routed.chunks]


def read(value, config="", topic="predictions"):
    (rows,) = rows_of([value], config, topic)
    return rows, None if rows.extras is None else unpack(rows.extras[0])


def test_packing_keeps_two_digits_over_the_whole_range():
    numbers = np.array([[0.0, -0.0, 1e-20, -0.12345, 255.0, 1.7e9, 1e39, np.inf, np.nan, -np.nan]])
    packed = pack_vectors(numbers)
    back = unpack_vectors(packed, 10)
    assert back[0, :6] == pytest.approx(numbers[0, :6], rel=2**-8)
    assert np.isnan(back[0, 6:]).all()
    assert pack_vectors(back) == packed


def test_embeddings_are_one_feature_of_two_bytes_a_dimension():
    vectors = np.random.default_rng(0).normal(size=(200, 4096)).round(3)
    values = [
        {"id": f"r{n}", "prediction": 1, "features": {"price": n, "text": vector}}
        for n, vector in enumerate(vectors.tolist())
    ]
    chunks = rows_of(values)
    assert [rows.layouts for rows in chunks] == [[["price"]]] * len(chunks)
    assert max(len(log.encode(log.Chunk(log.Source("t", 0), 0, rows))) for rows in chunks) < 900_000
    extras = [unpack(packed) for rows in chunks for packed in rows.extras]
    assert [one.id for one in extras] == [f"r{n}" for n in range(200)]
    assert np.allclose(unpack_vectors([one.vectors["text"] for one in extras], 4096), vectors, rtol=2**-8)


@pytest.mark.parametrize(
    ("features", "config", "names", "vectors"),
    [
        ([1.5] * 3, "", ["x0", "x1", "x2"], {}),
        ([1.5] * 63, "", [f"x{n}" for n in range(63)], {}),
        ([1.5] * 64, "", [], {"features": 64}),
        ([1.5] * 64, "feature_names: [a]", ["a", *(f"x{n}" for n in range(1, 64))], {}),
        ([1.5] * 64, "vector_length: 100", [f"x{n}" for n in range(64)], {}),
        ({"e": [1, 2]}, "", ["e[0]", "e[1]"], {}),
        ({"e": [1, 2]}, "vectors: [e]", [], {"e": 2}),
        ({"a": {"e": [None, *range(31)]}, "b": 1}, "", ["b"], {"a.e": 32}),
        ({"e": [[0.5] * 28] * 28}, "", [], {"e": 784}),
        ({"e": [0.5] * 5000}, "", [], {"e": 5000}),
        ({"e": [0.5] * 40, "b": 1}, "ignore: [e]", ["b"], {}),
        ({"e": ["a"] * 32}, "", [f"e[{n}]" for n in range(32)], {}),
        ({"b": 1} | {f"e_{n}": n for n in range(600)}, "vectors: ['e_*']", ["b"], {"e_*": 600}),
    ],
    ids=lambda value: str(value)[:20],
)
def test_which_lists_are_vectors(features, config, names, vectors):
    rows, extras = read({"prediction": 1, "features": features}, config)
    assert rows.layouts == [names]
    assert {name: length_of(packed) for name, packed in (extras.vectors if extras else {}).items()} == vectors


@pytest.mark.parametrize(
    ("prediction", "config", "code", "score"),
    [
        ([0.2, 0.8], "", 1.0, 0.8),
        ([2.0, 2.0, -40], "classes: [a, b, c]", text_code("a"), 0.5),
        ({"class": "cat", "confidence": 0.9}, "", text_code("cat"), 0.9),
        ({"class": 0, "confidence": 0.9, "version": "v2"}, "", 0.0, 0.9),
        ({"sentiment": "good", "score": 0.7}, "", text_code("good"), 0.7),
        ([{"label": "cat", "score": 0.6}], "", text_code("cat"), 0.6),
        (
            [{"label": name, "score": p} for name, p in zip("abc", (0.1, 0.6, 0.3), strict=True)],
            "",
            text_code("b"),
            0.6,
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_one_class_travels_as_a_class_and_a_score(prediction, config, code, score):
    rows, extras = read({"prediction": prediction}, config)
    assert (rows.prediction[0], extras) == (code, None)
    assert rows.score[0] == pytest.approx(score)


@pytest.mark.parametrize(
    ("prediction", "config", "values", "keys"),
    [
        ([718.94, 3.46], "", [718.94, 3.46], None),
        ([0.25, 0.75], "task: regression", [0.25, 0.75], None),
        ({"price": 3, "days": 5}, "", [3, 5], ["price", "days"]),
        ([1, 0, 1], "", [1, 0, 1], None),
        (["a", "b"], "", ["a", "b"], None),
        ([], "", [], None),
        ([{"id": "a", "score": 9}, {"id": "b", "score": 4}], "", ["a", "b"], None),
        ({"a": 0.1, "b": 0.9}, "outputs: ranking", ["b", "a"], None),
        (list(range(100)), "", list(range(32)), None),
    ],
    ids=lambda value: str(value)[:20],
)
def test_other_lists_keep_their_items(prediction, config, values, keys):
    rows, extras = read({"prediction": prediction}, config)
    assert not math.isnan(rows.prediction[0])
    assert (extras.prediction.values, extras.prediction.keys) == (values, keys)
    assert extras.prediction.count == len(prediction)


def test_a_one_hot_label_is_its_class_and_keeps_its_items():
    rows, extras = read({"id": 1, "label": [0, 0, 1]}, topic="labels")
    assert (rows.label[0], extras.label.values) == (2, [0, 0, 1])
