"""One stream of predictions and labels, as each format's producers would write it."""

import io
import json
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import fastavro
import numpy as np

FEATURES = 20
DIMENSIONS = 768
BATCH_ROWS = 32
_DISTINCT = 4096
"""Rows of features, each of which is encoded once. As many again have x0 moved by 2 sd."""
_LABEL_LAG_MS = 500

Register = Callable[[str, str, str], int]
"""From a subject, a schema's text and its type to its id."""


class Record(NamedTuple):
    id: str
    ms: int
    time: str
    prediction: int
    score: float
    label: int
    row: int


class Message(NamedTuple):
    kind: str
    key: bytes
    value: bytes
    headers: list[tuple[str, bytes]] | None = None


@dataclass(frozen=True)
class Encoding:
    encode: Callable[[list[Record]], list[Message]]
    """Takes `rows` records at a time."""
    settings: dict[str, object] = field(default_factory=dict)
    rows: int = 1
    kinds: tuple[str, ...] = ("predictions", "labels")

    def messages(self, stream: list[Record]) -> Iterator[tuple[int, Message]]:
        """Each with its Kafka timestamp."""
        for start in range(0, len(stream), self.rows):
            for message in self.encode(stream[start : start + self.rows]):
                yield stream[start].ms + _LABEL_LAG_MS * (message.kind == "labels"), message


def records(count: int, end_ms: int, step_ms: int = 1) -> list[Record]:
    """In the last third, recall falls from 0.9 to 0.3, and the feature x0 moves."""
    rng, numbers = np.random.default_rng(0), np.arange(count)
    changed, labels = numbers >= count * 2 // 3, rng.random(count) < 0.3
    predictions = labels == (rng.random(count) < np.where(changed & labels, 0.3, 0.9))
    stamps = end_ms - _LABEL_LAG_MS - (count - numbers) * step_ms
    doubt = rng.beta(1, 4, count) * 0.49
    columns = (
        np.char.mod("request-%012d", numbers),
        stamps,
        np.datetime_as_string(stamps.astype("datetime64[ms]"), timezone="UTC"),
        predictions.astype(int),
        np.where(predictions, 1 - doubt, doubt).round(4),
        labels.astype(int),
        rng.integers(_DISTINCT, size=count) + _DISTINCT * changed,
    )
    return list(map(Record._make, zip(*(column.tolist() for column in columns), strict=True)))


@cache
def _row(row: int, width: int = FEATURES) -> list[float]:
    values = np.random.default_rng(row).normal(size=width)
    values[0] += 2 * (row >= _DISTINCT)
    return values.round(4).tolist()


@cache
def _pairs(row: int) -> str:
    return ", ".join(f'"x{column}": {value}' for column, value in enumerate(_row(row)))


@cache
def _listed(row: int, width: int = FEATURES) -> str:
    return json.dumps(_row(row, width))


@cache
def _binary(row: int, code: str, width: int = FEATURES) -> bytes:
    return struct.pack(f"<{width}{code}", *_row(row, width))


def _prediction(one: Record, outcome: str = "", features: str = "") -> str:
    outcome, features = outcome or f'"prediction": {one.prediction}', features or _pairs(one.row)
    head = f'"model": "model-0", "id": "{one.id}", "time": "{one.time}"'
    return f'{{{head}, {outcome}, "features": {{{features}}}}}'


def _label(one: Record) -> str:
    return f'{{"model": "model-0", "id": "{one.id}", "label": {one.label}}}'


def _pairwise(
    prediction: Callable[[Record], bytes | str],
    label: Callable[[Record], bytes | str] = _label,
    headers: Callable[[Record], list[tuple[str, bytes]] | None] = lambda one: None,
) -> Callable[[list[Record]], list[Message]]:
    def encode(group: list[Record]) -> list[Message]:
        one = group[0]
        key, own, values = one.id.encode(), headers(one), (prediction(one), label(one))
        first, second = (value.encode() if isinstance(value, str) else value for value in values)
        return [Message("predictions", key, first, own), Message("labels", key, second, own)]

    return encode


def _both(**source: object) -> dict[str, object]:
    return {"predictions": source, "labels": source}


def _frame(register: Register, subject: str, schema: object, kind: str) -> bytes:
    return b"\0" + register(
        subject, schema if isinstance(schema, str) else json.dumps(schema), kind
    ).to_bytes(4)


def plain(register: Register) -> Encoding:
    return Encoding(_pairwise(_prediction))


def scores(register: Register) -> Encoding:
    return Encoding(_pairwise(lambda one: _prediction(one, f'"prediction": {one.score}')), {"threshold": 0.5})


def probabilities(register: Register) -> Encoding:
    return Encoding(
        _pairwise(lambda one: _prediction(one, f'"prediction": [{1 - one.score:.4f}, {one.score}]'))
    )


def batches(register: Register) -> Encoding:
    def encode(group: list[Record]) -> list[Message]:
        return [
            Message(kind, group[0].id.encode(), f"[{', '.join(map(write, group))}]".encode())
            for kind, write in (("predictions", _prediction), ("labels", _label))
        ]

    return Encoding(encode, rows=BATCH_ROWS)


def headers_and_keys(register: Register) -> Encoding:
    return Encoding(
        _pairwise(
            lambda one: f'{{"prediction": {one.prediction}, "features": {{{_pairs(one.row)}}}}}',
            lambda one: f'{{"label": {one.label}}}',
            lambda one: [("model", b"model-0"), ("time", one.time.encode()), ("trace", one.id.encode())],
        ),
        _both(id="$key", model="$headers.model", time="$headers.time"),
    )


def _event_headers(one: Record, **attributes: str) -> list[tuple[str, bytes]]:
    usual = {"specversion": "1.0", "id": one.id, "source": "/scoring", "type": "scored", "time": one.time}
    pairs = [(f"ce_{name}", text.encode()) for name, text in (usual | attributes).items()]
    return [*pairs, ("content-type", b"application/json")]


def cloudevents(register: Register) -> Encoding:
    return Encoding(_pairwise(_prediction, _label, _event_headers), _both(format="cloudevents"))


def structured_cloudevents(register: Register) -> Encoding:
    def event(one: Record, data: str) -> str:
        head = f'"specversion": "1.0", "id": "{one.id}", "source": "/scoring", "type": "scored"'
        return f'{{{head}, "time": "{one.time}", "data": {data}}}'

    return Encoding(
        _pairwise(
            lambda one: event(one, _prediction(one)),
            lambda one: event(one, _label(one)),
            lambda one: [("content-type", b"application/cloudevents+json")],
        ),
        _both(format="cloudevents"),
    )


def json_schema(register: Register) -> Encoding:
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", "type": "object"}
    frame = _frame(register, "json", schema, "JSON")
    return Encoding(
        _pairwise(lambda one: frame + _prediction(one).encode(), lambda one: frame + _label(one).encode()),
        _both(format="json_schema"),
    )


def _avro_record(name: str, **types: object) -> dict[str, object]:
    return {"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in types.items()]}


def _avro(
    register: Register, name: str, features: dict[str, object], write: Callable[[int], bytes]
) -> Encoding:
    """A record's bytes are those of its fields, end to end, so the features are written apart."""
    head = {"model": "string", "id": "string", "time": {"type": "long", "logicalType": "timestamp-millis"}}
    head |= {"prediction": ["null", "int"]}
    schemas = (
        _avro_record("Scored", **head),
        _avro_record("Outcome", model="string", id="string", label="int"),
    )
    whole = _avro_record("Scored", **head, features=_avro_record("Features", **features))
    frames = _frame(register, name, whole, "AVRO"), _frame(register, "outcome", schemas[1], "AVRO")
    parsed = [fastavro.parse_schema(schema) for schema in schemas]

    def written(kind: int, one: Record) -> bytes:
        stream = io.BytesIO()
        fastavro.schemaless_writer(stream, parsed[kind], one._asdict() | {"model": "model-0", "time": one.ms})
        return frames[kind] + stream.getvalue()

    encode = _pairwise(lambda one: written(0, one) + write(one.row), lambda one: written(1, one))
    return Encoding(encode, _both(format="avro"))


def avro(register: Register) -> Encoding:
    """With nullable features, as most schemas have them."""

    @cache
    def write(row: int) -> bytes:
        return b"".join(b"\2" + struct.pack("<d", value) for value in _row(row))

    return _avro(register, "avro", {f"x{column}": ["null", "double"] for column in range(FEATURES)}, write)


def avro_embeddings(register: Register) -> Encoding:
    def write(row: int) -> bytes:
        return _varint(2 * DIMENSIONS) + _binary(row, "f", DIMENSIONS) + b"\0"

    return _avro(register, "embeddings", {"embedding": {"type": "array", "items": "float"}}, write)


def json_embeddings(register: Register) -> Encoding:
    return Encoding(
        _pairwise(lambda one: _prediction(one, "", f'"embedding": {_listed(one.row, DIMENSIONS)}'))
    )


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _sized(number: int, payload: bytes) -> bytes:
    return _varint(number << 3 | 2) + _varint(len(payload)) + payload


def protobuf(register: Register) -> Encoding:
    features = " ".join(f"double x{column} = {column + 1};" for column in range(FEATURES))
    text = f"""syntax = "proto3"; import "google/protobuf/timestamp.proto";
    message Scored {{ string model = 1; string id = 2; google.protobuf.Timestamp time = 3;
      int32 prediction = 4; Features features = 5; }}
    message Outcome {{ string model = 1; string id = 2; optional int32 label = 3; }}
    message Features {{ {features} }}"""
    frame = _frame(register, "protobuf", text, "PROTOBUF")

    @cache
    def write(row: int) -> bytes:
        fields = (_varint(n << 3 | 1) + struct.pack("<d", value) for n, value in enumerate(_row(row), 1))
        return _sized(5, b"".join(fields))

    def head(one: Record) -> bytes:
        return _sized(1, b"model-0") + _sized(2, one.id.encode())

    def prediction(one: Record) -> bytes:
        time = _sized(3, b"\x08" + _varint(one.ms // 1000) + b"\x10" + _varint(one.ms % 1000 * 10**6))
        return frame + b"\0" + head(one) + time + b"\x20\1" * one.prediction + write(one.row)

    return Encoding(
        _pairwise(prediction, lambda one: frame + b"\2\2" + head(one) + bytes([0x18, one.label])),
        _both(format="protobuf"),
    )


def _kserve(binary: bool) -> Encoding:
    def encode(group: list[Record]) -> list[Message]:
        one, size = group[0], 4 * FEATURES
        data = f'"parameters": {{"binary_data_size": {size}}}' if binary else f'"data": {_listed(one.row)}'
        tensor = f'{{"name": "input-0", "shape": [1, {FEATURES}], "datatype": "FP32", {data}}}'
        request = f'{{"inputs": [{tensor}]}}'.encode() + (_binary(one.row, "f") if binary else b"")
        output = f'{{"name": "output-0", "shape": [1], "datatype": "INT64", "data": [{one.prediction}]}}'
        response = f'{{"model_name": "model-0", "id": "{one.id}", "outputs": [{output}]}}'.encode()
        own = {"inferenceservicename": "model-0", "namespace": "default", "component": "predictor"}
        events = [
            (body, _event_headers(one, type=f"org.kubeflow.serving.inference.{kind}", **own))
            for kind, body in (("request", request), ("response", response))
        ]
        key = one.id.encode()
        logged = [Message("predictions", key, body, headers) for body, headers in events]
        return [*logged, Message("labels", key, _label(one).encode())]

    return Encoding(encode, {"predictions": {"format": "kserve"}})


def kserve(register: Register) -> Encoding:
    return _kserve(binary=False)


def kserve_binary(register: Register) -> Encoding:
    return _kserve(binary=True)


def seldon(register: Register) -> Encoding:
    def tensor(name: bytes, datatype: bytes, shape: list[int], contents: bytes = b"") -> bytes:
        return _sized(5, _sized(1, name) + _sized(2, datatype) + _sized(3, bytes(shape)) + contents)

    model = _sized(1, b"model-0_1")
    request = model + tensor(b"x", b"FP32", [1, FEATURES])
    responses = [
        model + tensor(b"predict", b"INT64", [1, 1], _sized(5, _sized(3, bytes([n])))) for n in (0, 1)
    ]

    def encode(group: list[Record]) -> list[Message]:
        one = group[0]
        key, headers = one.id.encode(), [("x-request-id", one.id.encode()), ("pipeline", b"scoring")]
        return [
            Message("features", key, request + _sized(7, _binary(one.row, "f")), headers),
            Message("predictions", key, responses[one.prediction], headers),
            Message("labels", key, _label(one).encode()),
        ]

    settings = {"predictions": {"format": "seldon"}, "features": {"format": "seldon"}, "models": ["model-0"]}
    return Encoding(encode, settings, kinds=("predictions", "labels", "features"))


def _struct(name: str, /, **types: object) -> dict[str, object]:
    fields = [
        (own if isinstance(own, dict) else {"type": own, "optional": True}) | {"field": field}
        for field, own in types.items()
    ]
    return {"type": "struct", "fields": fields, "optional": True, "name": name}


def _tables(
    wire: str, wrap: Callable[[dict[str, object]], tuple[object, Callable[[Record, str], str]]]
) -> Encoding:
    """Two tables through Connect's JSON converter, which repeats the schema in every message."""
    features = {f"x{column}": "double" for column in range(FEATURES)}
    scored = _struct(
        "scored.Value", model="string", id="string", time="int64", prediction="int32", **features
    )

    def writer(table: dict[str, object], columns: Callable[[Record], str]) -> Callable[[Record], str]:
        schema, payload = wrap(table)
        start = f'{{"schema":{json.dumps(schema, separators=(",", ":"))},"payload":'
        return lambda one: start + payload(one, f'{{"model":"model-0","id":"{one.id}",{columns(one)}}}') + "}"

    outcomes = _struct("outcomes.Value", model="string", id="string", label="int32")
    encode = _pairwise(
        writer(scored, lambda one: f'"time":{one.ms},"prediction":{one.prediction},{_pairs(one.row)}'),
        writer(outcomes, lambda one: f'"label":{one.label}'),
    )
    return Encoding(encode, {"predictions": {"format": wire, "features": "$"}, "labels": {"format": wire}})


def connect(register: Register) -> Encoding:
    return _tables("connect", lambda table: (table, lambda one, row: row))


def debezium(register: Register) -> Encoding:
    texts = {"version": "3.1.0.Final", "connector": "postgresql", "name": "bank", "snapshot": "false"}
    texts |= {"db": "bank", "schema": "public", "table": "scored"}
    source = _struct("Source", **dict.fromkeys(texts, "string"), ts_ms="int64", txId="int64", lsn="int64")
    constant = json.dumps(texts, separators=(",", ":"))[1:-1]

    def event(one: Record, row: str) -> str:
        place = f'{{{constant},"ts_ms":{one.ms},"txId":{one.ms % 10**6},"lsn":{one.ms % 10**9}}}'
        return f'{{"before":null,"after":{row},"source":{place},"op":"c","ts_ms":{one.ms + 40}}}'

    def wrap(table: dict[str, object]) -> tuple[object, Callable[[Record, str], str]]:
        return _struct(
            "Envelope", before=table, after=table, source=source, op="string", ts_ms="int64"
        ), event

    return _tables("debezium", wrap)


FORMATS: dict[str, tuple[Callable[[Register], Encoding], float]] = {
    "avro": (avro, 1.5),
    "protobuf": (protobuf, 1.5),
    "cloudevents": (cloudevents, 2),
    "cloudevents-structured": (structured_cloudevents, 2),
    "json-schema": (json_schema, 2),
    "headers-and-keys": (headers_and_keys, 2),
    "probabilities": (probabilities, 2),
    "batches": (batches, 2),
    "kserve": (kserve, 3),
    "kserve-binary": (kserve_binary, 3),
    "seldon": (seldon, 3),
    "connect": (connect, 3),
    "debezium": (debezium, 3),
}
"""Each with the most that a whole worker may spend on it, as a multiple of plain JSON."""
EMBEDDINGS = {"json-embeddings": json_embeddings, "avro-embeddings": avro_embeddings}
