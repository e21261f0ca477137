"""What Debezium and Connect write that could be misread in silence."""

import base64
import json

import pytest

from driftwire.values import id_code
from tests.formats.wire.producers import as_json, connect_decimal, twos_complement
from tests.formats.wire.routing import read, refusal, router_of

UNAVAILABLE = "__debezium_unavailable_value"


def reader(source="", more=""):
    return router_of(f"predictions: {{topic: t, format: debezium, {source}}}\n{more}")


def update(after, *fields):
    event = {"op": "u", "after": after}
    row = {"type": "struct", "field": "after", "fields": list(fields)}
    return as_json(
        "t", {"schema": {"type": "struct", "fields": [row]}, "payload": event} if fields else event
    )


@pytest.mark.parametrize(
    "placeholder",
    [
        UNAVAILABLE,
        base64.b64encode(UNAVAILABLE.encode()).decode(),
        [UNAVAILABLE],
        list(UNAVAILABLE.encode()),
        {UNAVAILABLE: UNAVAILABLE},
    ],
)
def test_an_unavailable_column_is_left_out(placeholder):
    after = {"prediction": 1, "label": 0, "age": 30, "notes": placeholder}
    logical = "io.debezium.data.Json" if isinstance(placeholder, str) else None
    for fields in ([], [{"field": "notes", "type": "string", "name": logical}]):
        (row,) = read(reader("features: $"), update(after, *fields))
        assert (row["label"], row["features"]) == (0, {"age": 30})


def test_an_update_whose_only_feature_is_unavailable_is_passed_over():
    router = router_of("features: {topic: t, format: debezium, features: [notes]}")
    assert read(router, update({"id": 1, "notes": UNAVAILABLE})) == []


def test_a_column_that_does_not_fit_its_schema_matters_only_if_it_is_read():
    day = {"field": "until", "type": "int32", "name": "io.debezium.time.Date"}
    broken = {"field": "doc", "type": "string", "name": "io.debezium.data.Json"}
    sent = update({"prediction": 1, "until": 2**31 - 1, "doc": "{"}, day, broken)
    assert read(reader(), sent)[0]["prediction"] == 1
    assert read(reader("features: $", "ignore: [until, doc]"), sent)[0]["prediction"] == 1
    assert "`doc` does not fit" in refusal(reader("label: doc.verdict"), sent)


@pytest.mark.parametrize(
    ("source", "more", "after"),
    [
        ("", "", {"prediction": "Hg=="}),
        ("", "threshold: 0.5", {"prediction": "AYag"}),
        ("", "task: regression", {"prediction": 2, "label": "AYag"}),
        ("", "threshold: 0.5\npositive_class: bad", {"prediction": 0.2, "label": "BNI="}),
        ("features: $", "", {"prediction": 1, "amount": "BNI="}),
    ],
)
def test_a_decimal_without_its_schema_is_refused_with_advice(source, more, after):
    assert "decimal.handling.mode=double" in refusal(reader(source, more), update(after))


def test_texts_that_are_no_decimals_are_kept():
    after = {"id": "AQ==", "prediction": "SPAM", "code": "BNI=", "city": "Oslo", "unread": "Hg=="}
    router = reader("features: [code, city]", "categorical: [code]\nthreshold: 0.5\npositive_class: SPAM")
    (row,) = read(router, update(after))
    assert (row["id"], row["prediction"]) == (id_code("AQ=="), "SPAM")
    assert row["features"] == {"code": "BNI=", "city": "Oslo"}
    typed = update({"prediction": "BNI="}, {"field": "prediction", "type": "string"})
    assert read(reader(), typed)[0]["prediction"] == "BNI="


def test_a_decimal_of_variable_scale_needs_no_schema():
    assert read(reader(), update({"prediction": {"scale": 2, "value": "BNI="}}))[0]["prediction"] == 12.34


def test_a_key_is_decoded_by_its_schema():
    key = {"schema": {"type": "struct", "fields": [connect_decimal("id", 0)]}}
    sent = update({"prediction": 1})._replace(
        key=json.dumps(key | {"payload": {"id": twos_complement(4711)}}).encode()
    )
    assert read(reader("id: $key.id"), sent)[0]["id"] == id_code("4711")


@pytest.mark.parametrize("wire", ["connect", "json"])
def test_a_flattened_delete_is_no_label(wire):
    marks = [{"__deleted": "true"}, {"__deleted": True}, {"__op": "d"}, {"__deleted": "false", "__op": "u"}]
    messages = [as_json("t", {"id": n, "label": False} | mark) for n, mark in enumerate(marks)]
    rows = read(router_of(f"labels: {{topic: t, format: {wire}}}"), *messages)
    assert [row["id"] for row in rows] == [id_code("3")]
