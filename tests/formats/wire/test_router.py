"""Plain JSON: the input contract, the rules for values, and the limits."""

import json

import numpy as np
import pytest

from driftwire import log
from driftwire.formats.times import epoch_times, read_time
from driftwire.values import NO_ID, id_code
from tests.formats.wire.routing import KAFKA_TIME, column, route, router_of, rows_of

AT = KAFKA_TIME * 1000


@pytest.fixture(params=[1, 30], ids=["general", "scanned"])
def read(request):
    """One column of the rows that some records give, read by each of the two paths."""

    def read(name, records, config="", topic="predictions"):
        routed = route(router_of(config), topic, records * request.param)
        assert [letter.reason for letter in routed.dead_letters] == []
        values = column(routed, name)
        return values[: len(values) // request.param]

    return read


def reason_for(value, config="", topic="predictions"):
    (letter,) = route(router_of(config), topic, [value]).dead_letters
    return letter.reason


def test_topics_that_are_read_and_expected():
    assert (router_of().topics, router_of().expected_topics) == (
        ["predictions", "labels", "features"],
        ["predictions"],
    )
    router = router_of("topics: {features: ''}\nmodels: {a: {predictions: scores, labels: truth}}")
    assert (router.topics, router.expected_topics) == (
        ["scores", "truth", "predictions", "labels"],
        ["scores", "truth"],
    )


def test_a_record_with_no_model_goes_to_each_model_that_lists_its_topic(read):
    records = [
        {"id": 1, "label": 1},
        {"model": "b", "id": 1, "label": 1},
        {"model": "new", "id": 1, "label": 1},
    ]
    assert read("model", records, topic="labels") == ["default", "b", "new"]
    config = "models: {a: , b: {threshold: 0.5}, c: {labels: other}}"
    assert read("model", records, config, "labels") == ["a", "b", "default", "b", "new"]
    assert read("model", records, config, "other") == ["c", "b", "new"]
    assert read("model", records, "models: {c: {labels: {topic: other, model: ''}}}", "other") == ["c"] * 3


def test_models_on_one_topic_keep_their_own_paths(read):
    records = [{"model": "a", "score": 1, "prediction": 2}, {"model": "b", "score": 1, "prediction": 2}]
    assert read("prediction", records, "models: {a: {predictions: {prediction: score}}}") == [1, 2]


@pytest.mark.parametrize("labels", ["all", "{topic: all, id: ref}"])
def test_one_topic_may_carry_every_kind(read, labels):
    records = [{"id": 1, "prediction": 1}, {"id": 1, "ref": 1, "label": 0}, {"id": 1, "features": [5]}]
    config = f"predictions: all\nfeatures: all\nlabels: {labels}"
    found = [read(name, records, config, "all") for name in ("prediction", "label", "features")]
    assert found == [[1, None, None], [None, 0, None], [None, None, {"x0": 5}]]


def test_a_missing_prediction_or_lone_label_is_flagged(read):
    predictions = [{"prediction": value, "label": None} for value in (None, "NaN", -200, 0)]
    assert read("blank", predictions, "missing: [-200]") == [log.BLANK_PREDICTION] * 3 + [0]
    labels = [{"id": 1, "label": None}, {"id": 1, "label": False}]
    assert read("blank", labels, topic="labels") == [log.BLANK_LABEL, 0]


def test_a_marker_among_probabilities_is_no_class(read):
    records = [{"prediction": [-200, -200]}, {"prediction": [0, 1]}]
    assert read("prediction", records, "missing: [-200, 0]") == [None, 1]


def test_a_time_of_nan_is_no_time(read):
    assert read("time", [{"prediction": 1, "time": float("nan")}]) == [None]


def test_ids_join_however_they_are_spelled(read):
    ids = read("id", [{"prediction": 1, "id": one} for one in (7, "7", 7.0, " 7 ", "007", 2**70, None, "")])
    assert ids == [id_code("7")] * 4 + [id_code("007"), id_code(str(2**70)), NO_ID, NO_ID]


def test_labels_agree_and_missing_values_are_missing(read):
    spelled = [1, 1.0, "1", True, "TRUE", 0, False, "0.0", "NO", "NA", "None"]
    missing = [None, float("nan"), float("inf"), "NaN", "", -200, "-200.0", "?", 1e200, 10**400]
    records = [{"id": 1, "label": label} for label in spelled + missing]
    expected = [1] * 5 + [0] * 3 + ["NO", "NA", "None"] + [None] * len(missing)
    assert read("label", records, "missing: [-200, '?']", "labels") == expected


def test_times_in_every_unit_and_zone(read):
    seconds = AT // 10**6
    times = [seconds, seconds * 10**3, seconds * 10**6, seconds * 10**9, float(seconds), str(seconds)]
    times += ["2026-01-05T10:00:00Z", "2026-01-05 11:30:00+01:30", "2026-01-05T11:00:00+01:00[Europe/Oslo]"]
    records = [{"prediction": 1, "time": time} for time in (*times, "2026-01-05T10:00:00", None)]
    assert read("time", records) == [AT] * (len(times) + 1) + [None]
    assert read("time", records, "timezone: Europe/Oslo") == [AT] * len(times) + [AT - 3600 * 10**6, None]
    numbers = [0, -5, seconds, seconds * 10**3 + 1, seconds * 10**9 + 1999]
    assert epoch_times(np.array(numbers)).tolist() == [read_time(number) for number in numbers]


@pytest.mark.parametrize(
    ("config", "predictions", "expected"),
    [
        ("threshold: 0.7", [0.69, 0.7, [0.9], [0.4, 0.6], None], [0, 1, 1, 0, None]),
        (
            "threshold: 0.5\npositive_class: spam",
            [0.9, 0.1, {"ham": 0.2, "spam": 0.8}],
            ["spam", "not spam", "spam"],
        ),
        ("classes: [a, b, c]", [[0.2, 0.5, 0.3], {"x": 0.1, "y": 0.9}, [0.2, None, 0.3]], ["b", "y", None]),
        ("task: regression\nthreshold: 1", [[[2.5]], 0.5], [2.5, 0.5]),
    ],
)
def test_scores_and_probabilities_become_classes(read, config, predictions, expected):
    assert read("prediction", [{"prediction": value} for value in predictions], config) == expected


def test_features_and_segments(read):
    features = {"zip": 7, "at": {"x": 1, "v": [2, "a"]}, "text": "long", "embedding": [0.5] * 600}
    records = [{"prediction": 1, "version": "v2", "features": features}]
    config = "categorical: [zip]\nignore: [text, embedding]\nsegments: [text, version, absent]"
    assert read("features", records, config) == [{"zip": "7", "at.x": 1, "at.v[0]": 2, "at.v[1]": "a"}]
    assert read("segments", records, config) == [{0: "long", 1: "v2"}]
    assert read("features", records, "predictions: {features: {z: features.zip}}") == [{"z": 7}]
    flat = [{"id": 1, "out": {"p": [0.1, 0.9], "ms": 3}, "age": 4}]
    assert read("features", flat, "predictions: {prediction: out.p, features: $}") == [
        {"out.ms": 3, "age": 4}
    ]


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (b"", "not JSON"),
        (b'{"prediction": 1}{"prediction": 1}', "not JSON"),
        (b'{"prediction": "\xff"}', "not JSON"),
        (b"\0\0\0\0\1abc", "Schema Registry"),
        (b"[" * 500_000, "limits.nesting"),
        (b" " * 1_048_577, "limits.record_bytes"),
        (5, "It is a number"),
        ({"model": "a", "score": 1}, "no prediction at `prediction`. Its fields are model, score."),
        ({"prediction": 1, "time": "yesterday"}, "neither ISO 8601 nor an epoch number"),
        ({"prediction": 1, "time": 1e30}, "outside the years"),
        ({"prediction": 1, "id": {}}, "The id is an object"),
        ({"prediction": {"class": "cat"}}, "Point the prediction's path inside it"),
        ({"prediction": 1, "model": "a" * 201}, "A model's name"),
        ({"prediction": 1, "features": "a"}, "not an object or a list"),
        ({"prediction": 1, "features": ["a"] * 501}, "limits.features"),
        ({"prediction": 1, "features": {"a" * 201: 1}}, "A feature's name"),
        ([{"prediction": 1}] * 10_001, "limits.batch_rows"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_refusal_says_why(value, reason):
    assert reason in reason_for(value)


def test_features_shared_by_a_batch_cannot_multiply_without_bound():
    value = {"p": [1] * 10_000, "features": {f"f{n}": 1.0 for n in range(500)}}
    assert "1,000,000 feature values" in reason_for(value, "predictions: {prediction: 'p[*]'}")


def test_a_label_needs_an_id():
    assert "no id at `id`" in reason_for({"label": 1}, topic="labels")


def test_a_dead_letter_keeps_the_original_and_is_counted():
    values = [{"model": "a", "prediction": 1}, None, {"model": "a"}, b"\xff"]
    routed = route(router_of(), "predictions", values, [b"k"] * 4, [[("trace", b"t")]] * 4, first=40)
    assert (routed.rows, routed.tombstones, routed.mark.time, routed.mark.arrival) == (1, 1, AT, AT)
    assert [(row["model"], row["refused"]) for row in rows_of(routed)] == [
        ("a", False),
        ("a", True),
        ("*", True),
    ]
    letter = routed.dead_letters[1]
    expected = {"trace": b"t", "driftwire.topic": b"predictions", "driftwire.offset": b"43"}
    assert (letter.key, letter.value) == (b"k", b"\xff") and expected.items() <= dict(letter.headers).items()


def test_a_dead_letter_fits_kafka_whatever_its_size():
    values, keys = [b"x" * 990_000, b"x" * 1_048_000], [b"k" * 900_000, b"k"]
    whole, cut = route(router_of(), "predictions", values, keys).dead_letters
    assert whole.value == values[0] and dict(cut.headers)["driftwire.original_bytes"] == b"1048000"
    for letter in (whole, cut):
        assert (
            len(letter.value) + len(letter.key or b"") + sum(len(k) + len(v) for k, v in letter.headers)
            < 999_500
        )


def test_a_bad_row_costs_a_batch_only_that_row():
    routed = route(router_of(), "predictions", [[{"prediction": 1}, {}, {"prediction": 0}]])
    assert column(routed, "prediction") == [1, 0] and routed.dead_letters[0].reason.startswith("Row 1:")
    config = "predictions: {id: 'ids[*]', prediction: 'p[*]'}"
    assert "differ in length" in reason_for({"ids": [1], "p": [0, 1]}, config)


def test_chunks_fit_kafka_and_do_not_depend_on_the_slicing():
    values = [
        json.dumps(
            {"model": f"m{n % 5}", "prediction": 1, "features": [f"{n}-{k}" * 9 for k in range(20)]}
        ).encode()
        for n in range(2000)
    ]
    router = router_of(partitions=2)
    routed = route(router, "predictions", values)
    assert len(routed.chunks) > 2
    for partition, chunk in routed.chunks:
        assert len(log.encode(chunk)) < 900_000
        assert {log.partition_of(model, 2) for model in chunk.rows.models} == {partition}
    pieces = [route(router, "predictions", values[a:b], first=a) for a, b in ((0, 7), (7, 2000))]
    assert rows_of(routed) == [row for piece in pieces for row in rows_of(piece)]
