"""Random messages of every format: a few shapes at a time, each with ordinary and awkward values."""

import base64
import json
import math
import struct
import uuid
from decimal import Decimal
from typing import NamedTuple

import fastavro

from driftwire.formats.wire.proto_files import ProtoFile
from tests.formats.wire.producers import AT, AT_MS, Sent, as_avro, connect_decimal, record_schema

UNAVAILABLE = "__debezium_unavailable_value"
WORDS = ["a", "cat", "dog", "7", "1.0", "true", "é", "Oslo", "x y"]
ODD_WORDS = [
    " cat",
    "",
    "NaN",
    "-200",
    "e\u0301",
    "*",
    '"',
    "\\",
    "\x7f",
    "\0",
    "Hg==",
    "1.10",
    "[0.5]",
    "AYag",
    "007",
    UNAVAILABLE,
]
ODD_NUMBERS = [0, -0.0, -200, 2**53 + 1, -(2**62), 1e200, math.nan, math.inf, 1e-30, 0.5]
SETTINGS = [
    "",
    "threshold: 0.5\nsegments: [b]",
    "threshold: 0.7\npositive_class: cat\nmissing: [-200, a]\ncategorical: [a, x0, amount]\nignore: [b]",
    "task: regression\ntimezone: Europe/Oslo\nvector_length: 3",
    "classes: [cat, dog, a]\nsegments: [$headers.zone, $key]\nvectors: ['x*']",
    "models: {a: {threshold: 0.3}, cat: , '7': {predictions: {time: ''}}}",
]


class Traffic(NamedTuple):
    sources: list[str]
    """Ways to configure the topic."""
    messages: list[Sent]


class Values:
    def __init__(self, rng, oddness):
        self.rng, self.oddness = rng, oddness

    def is_odd(self):
        return self.rng.random() < self.oddness

    def word(self):
        return self.rng.choice(ODD_WORDS if self.is_odd() else WORDS)

    def number(self):
        if self.is_odd():
            return self.rng.choice(ODD_NUMBERS)
        return self.rng.choice([self.rng.random(), self.rng.randrange(3), round(self.rng.gauss(0, 50), 2)])

    def whole(self, bits, signed=True):
        if self.is_odd():
            return self.rng.getrandbits(bits) - signed * 2 ** (bits - 1)
        return self.rng.randrange(-2 * signed, 300)

    def single(self):
        """Any float32, with digits of every length."""
        if self.is_odd():
            return struct.unpack("f", self.rng.randbytes(4))[0]
        return round(self.rng.gauss(0, 1), self.rng.randrange(9))

    def scalar(self):
        if self.is_odd():
            return self.rng.choice([None, True, False])
        return self.word() if self.rng.random() < 0.3 else self.number()

    def time(self):
        usual = [AT, AT_MS, AT_MS / 1000, "2026-07-05 10:00:00.25", AT_MS * 10**6]
        return self.scalar() if self.is_odd() else self.rng.choice(usual)

    def shares(self, count):
        weights = [self.rng.randrange(1, 9) for _ in range(count)]
        return [self.scalar() if self.is_odd() else weight / sum(weights) for weight in weights]

    def record_maker(self):
        """Makes records of one shape."""
        choice = self.rng.choice
        prediction = choice(
            [
                *[self.scalar] * 3,
                lambda: [self.number()],
                lambda: self.shares(3),
                lambda: self.shares(2),
                lambda: [self.number() for _ in range(3)],
                lambda: {"cat": self.number(), "dog": self.number()},
                lambda: dict(zip(("cat", "dog", "a"), self.shares(3), strict=True)),
                lambda: {"class": self.word(), "confidence": self.number()},
            ]
        )
        features = choice(
            [
                lambda: {"a": self.scalar(), "b": self.word(), "c": {"d": [self.number()]}},
                lambda: [self.number() for _ in range(3)],
                lambda: {"a": self.number(), "e": [self.number() for _ in range(4)]},
            ]
        )
        optional = {
            "model": self.word,
            "time": self.time,
            "label": self.scalar,
            "features": self.scalar if self.is_odd() else features,
            "score": choice([self.number, lambda: self.shares(3), lambda: self.shares(2)]),
            "__deleted": lambda: choice(["false", "false", "true", None]),
            "row": lambda: self.scalar() if self.is_odd() else self.rng.randrange(3),
        }
        makers = {"id": self.scalar, "prediction": prediction}
        makers |= {name: make for name, make in optional.items() if self.rng.random() < 0.5}
        if self.is_odd():
            del makers["prediction"]
        return lambda: {name: make() for name, make in makers.items()}

    def records(self, count=40):
        makers = [self.record_maker() for _ in range(3)]
        return [self.rng.choice(makers)() for _ in range(count)]

    def sent(self, value, headers=None, key=...):
        if key is ...:
            usual = [
                self.word().encode(),
                self.rng.randrange(300).to_bytes(8),
                json.dumps(self.word()).encode(),
            ]
            key = self.rng.choice([None, b"", self.rng.randbytes(4)] if self.is_odd() else usual)
        pairs = [(name, str(text).encode()) for name, text in (headers or {}).items()]
        pairs += [("Zone", self.word().encode())] * self.rng.randrange(2)
        if self.is_odd():
            pairs.append((self.rng.choice(["zone", "ce_id"]), self.rng.choice([None, b"\xff"])))
        if not isinstance(value, bytes):
            value = json.dumps(value, ensure_ascii=self.rng.random() < 0.5).encode()
        return Sent("t", value, key, pairs)


RECORD_SOURCES = ["", "features: $, row: row", "score: score, id: $key", "features: [features.a, time]"]


def plain(values, registry):
    sources = [*RECORD_SOURCES, "model: $headers.zone, id: $headers.Zone"]
    return Traffic(sources, [values.sent(record) for record in values.records()])


def structured_keys(values, registry):
    schema = record_schema("Key", id=["long", "string"])
    record, number = registry.add(schema, subject="t-key"), registry.add('"long"', subject="t-key")
    typed = {"type": "struct", "fields": [connect_decimal("id", 0)]}
    makers = [
        lambda: record + as_avro(schema, {"id": values.rng.choice([values.word(), values.whole(64)])}),
        lambda: number + as_avro("long", values.rng.randrange(20_000)),
        lambda: number + values.rng.randbytes(3),
        lambda: json.dumps({"id": values.scalar()}).encode(),
        lambda: json.dumps({"schema": typed, "payload": {"id": _base64(values)}}).encode(),
    ]
    messages = [values.sent(record, key=values.rng.choice(makers)()) for record in values.records()]
    return Traffic(["id: $key.id", "id: $key"], messages)


def batches(values, registry):
    make, sizes = values.record_maker(), [values.rng.randrange(5) for _ in range(30)]
    bodies = [[make() for _ in range(size)] for size in sizes[:10]]
    bodies += [{"id": values.word(), "items": [make() for _ in range(size)]} for size in sizes[10:20]]
    bodies += [
        {
            "id": values.word(),
            "p": [values.scalar() for _ in range(size)],
            "x": [values.scalar() for _ in range(size)],
        }
        for size in sizes[20:]
    ]
    sources = [
        "",
        "id: $key, row: row",
        "prediction: 'items[*].prediction', features: 'items[*].features', label: 'items[*].label'",
        "prediction: 'p[*]', features: 'x[*]'",
    ]
    return Traffic(sources, [values.sent(body) for body in bodies])


def json_schema(values, registry):
    frames = [registry.add({"title": title}, "JSON") for title in "ab"]
    messages = []
    for record in values.records():
        frame, body = values.rng.choice(frames), json.dumps(record).encode()
        sent = values.sent(body if (in_header := values.rng.random() < 0.3) else frame + body)
        messages.append(sent._replace(headers=sent.headers + [("__value_schema_id", frame)] * in_header))
    return Traffic(RECORD_SOURCES, messages)


def _event(values, data, **attributes):
    attributes = {"specversion": "1.0", "id": values.word(), "time": AT} | attributes
    if isinstance(data, bytes) or values.rng.random() < 0.5:
        return values.sent(data, {f"ce_{name}": text for name, text in attributes.items()})
    body = {"data": json.dumps(data)} if values.is_odd() else {"data": data}
    if values.is_odd():
        body["data_base64"] = values.rng.choice([None, base64.b64encode(b'{"prediction": 3}').decode()])
    return values.sent(attributes | body, {"content-type": "application/cloudevents+json", "ce_id": "other"})


def cloudevents(values, registry):
    sources = [*RECORD_SOURCES, "id: $envelope.id, features: $envelope"]
    return Traffic(sources, [_event(values, record) for record in values.records()])


def _base64(values):
    if values.is_odd():
        return values.rng.choice([values.scalar(), base64.b64encode(values.rng.randbytes(9)).decode()])
    return base64.b64encode(values.rng.randbytes(values.rng.randrange(1, 8))).decode()


def _table_rows(values):
    fields = [
        connect_decimal("amount", values.rng.randrange(-1, 5)),
        {"field": "rate", "type": "struct", "name": "io.debezium.data.VariableScaleDecimal"},
        {"field": "day", "type": "int32", "name": "io.debezium.time.Date"},
        {"field": "doc", "type": "string", "name": "io.debezium.data.Json"},
    ]
    rows = []
    for record in values.records():
        rate = {"scale": values.scalar() if values.is_odd() else 3, "value": _base64(values)}
        day = None if values.is_odd() else values.whole(32)
        row = record | {"amount": _base64(values), "rate": rate, "day": day, "doc": values.word()}
        rows.append(row | {"label": None} if values.rng.random() < 0.2 else row)
    return {"type": "struct", "fields": fields}, rows


TABLE_SOURCES = [
    "",
    "features: [amount, rate, day]",
    "prediction: amount, id: rate, time: day",
    "features: $",
]


def _enveloped(values, schema, payload):
    forms = [{"schema": schema, "payload": payload}] * 3 + [{"payload": payload, "schema": schema}, payload]
    return values.sent(values.rng.choice(forms))


def connect(values, registry):
    schema, rows = _table_rows(values)
    return Traffic(
        TABLE_SOURCES, [_enveloped(values, schema, None if values.is_odd() else row) for row in rows]
    )


def debezium(values, registry):
    row_schema, rows = _table_rows(values)
    schema = {"type": "struct", "fields": [row_schema | {"field": "after"}]}
    events = [
        {"after": row, "source": {"ts_ms": values.time()}, "op": values.rng.choice("ccud")} for row in rows
    ]
    return Traffic(TABLE_SOURCES, [_enveloped(values, schema, event) for event in events])


_RAW = {
    "FP32": "f",
    "FP64": "d",
    "FP16": "e",
    "BF16": "H",
    "INT64": "q",
    "UINT64": "Q",
    "INT8": "b",
    "BOOL": "B",
}


def _raw(values, datatype, count):
    code = _RAW[datatype]
    if values.is_odd():
        return values.rng.randbytes(struct.calcsize(code) * count)
    return struct.pack(f"<{count}{code}", *(values.rng.randrange(3) for _ in range(count)))


def _tensor_shapes(values):
    return [
        [(name, values.rng.choice(list(_RAW)), [rows, values.rng.choice([1, 1, 3])]) for name in names]
        for names, rows in (("a", 1), ("a", 2), ("ab", 2))
    ]


def _v2_json(values, tensors, binary):
    items, tail = [], b""
    for name, datatype, (rows, width) in tensors:
        item = {"name": name, "datatype": datatype, "shape": [rows + values.is_odd(), width]}
        if binary:
            raw = _raw(values, datatype, rows * width)
            item["parameters"], tail = {"binary_data_size": len(raw)}, tail + raw
        else:
            item["data"] = [share for _ in range(rows) for share in values.shares(width)]
        items.append(item)
    return items, tail


SERVER_SOURCES = ["", "prediction: 'outputs.b[*]', features: {a: 'inputs.a[*]'}", "id: $key"]


def kserve(values, registry):
    shapes, messages = _tensor_shapes(values), []
    for _ in range(60):
        kind, form = values.rng.choice(["request", "response"]), values.rng.randrange(4)
        if form == 0 and kind == "request":
            instance = values.rng.choice(
                [[values.scalar()] * 2, {"a": [values.scalar(), 2]}, values.scalar()]
            )
            body = {"instances": [instance, instance]}
        elif form == 0:
            body = values.rng.choice(
                [{"predictions": [values.scalar(), 1]}, {"ready": True}, {"error": "no"}]
            )
        else:
            items, tail = _v2_json(values, values.rng.choice(shapes), binary=form == 1)
            body = {"id": values.scalar(), "inputs" if kind == "request" else "outputs": items}
            body = json.dumps(body).encode() + tail if tail else body
        attributes = {
            "inferenceservicename": values.word(),
            "component": "x" if values.is_odd() else "predictor",
        }
        messages.append(_event(values, body, type=f"org.kubeflow.serving.inference.{kind}", **attributes))
    return Traffic(SERVER_SOURCES, messages)


def _sized(number, payload):
    return bytes([number << 3 | 2]) + as_avro("long", len(payload) // 2 ^ -(len(payload) & 1)) + payload


def seldon(values, registry):
    shapes, messages = _tensor_shapes(values), []
    for _ in range(60):
        tensors, form = values.rng.choice(shapes), values.rng.randrange(5)
        body, raw = _sized(3, values.word().encode()) + _sized(4, b"parameters"), b""
        for name, datatype, shape in tensors:
            tensor = _sized(1, name.encode()) + _sized(2, datatype.encode()) + _sized(3, bytes(shape))
            if form < 2:
                raw += _sized(6 + form, _raw(values, datatype, math.prod(shape)))
            elif form == 2:
                tensor += _sized(5, _sized(6, _raw(values, "FP32", math.prod(shape))))
            else:
                tensor += _sized(
                    5, b"".join(_sized(8, values.word().encode()) for _ in range(math.prod(shape)))
                )
            body += _sized(5, tensor)
        if form == 4:
            body = json.dumps(
                {values.rng.choice(["inputs", "outputs"]): _v2_json(values, tensors, False)[0]}
            ).encode()
        frame = values.rng.choice([b"", b"\0\0\0\0\7" + b"\2\4" * (form < 4)])
        messages.append(
            values.sent(frame + body + raw, {"x-request-id": values.word()} if form % 2 else None)
        )
    return Traffic(SERVER_SOURCES, messages)


def _logical(base, name, /, **more):
    return {"type": base, "logicalType": name, **more}


def _avro_type(values, name, depth=0):
    """A schema, and a function that makes its values."""
    rng = values.rng
    scale = rng.randrange(4)

    def decimal():
        return Decimal(values.whole(64)).scaleb(-scale)

    usual = [
        ("double", lambda: float(values.number())),
        ("float", values.single),
        ("long", lambda: values.whole(64)),
        ("string", values.word),
        ("boolean", lambda: rng.random() < 0.5),
        (
            {"type": "enum", "name": name, "symbols": ["cat", "dog", "NULL"]},
            lambda: rng.choice(["cat", "NULL"]),
        ),
        (
            _logical("long", rng.choice(["timestamp-millis", "local-timestamp-micros"])),
            lambda: values.whole(64),
        ),
        (_logical("int", "date"), lambda: values.whole(32)),
        (_logical("bytes", "decimal", precision=30, scale=scale), decimal),
        (_logical("fixed", "decimal", name=name, size=16, precision=30, scale=scale), decimal),
        (
            _logical("string", "uuid"),
            lambda: rng.choice([str, str.upper])(str(uuid.UUID(int=values.whole(64, False)))),
        ),
        (
            record_schema(f"{name}.VariableScaleDecimal", scale="int", value="bytes"),
            lambda: {"scale": values.whole(8), "value": rng.randbytes(rng.randrange(4))},
        ),
    ]
    odd = [
        ("bytes", lambda: values.word().encode()),
        (_logical("int", "time-millis"), lambda: values.whole(32)),
    ]
    form = rng.randrange(12 if depth < 2 else 8) if depth or name == "features" else rng.randrange(9)
    if name == "features" and form < 9 and not values.is_odd():
        form = 11
    if form < 8:
        return rng.choice(odd if values.is_odd() else usual)
    inner, make = _avro_type(values, f"{name}_", depth + 1)
    if form == 8:
        branches = [*inner] if isinstance(inner, list) else rng.sample(["null", inner], 2)
        return branches, lambda: None if rng.random() < 0.2 else make()
    if form == 9:
        return {"type": "array", "items": inner}, lambda: [make() for _ in range(rng.choice([0, 3, 3, 3]))]
    if form == 10:
        return {"type": "map", "values": inner}, lambda: {
            key: make() for key in rng.choice(["ab", "ab", "é"])
        }
    return _avro_record(values, name, "abc", depth + 1)


def _avro_record(values, name, fields, depth):
    types = {field: _avro_type(values, f"{name}{field}" if depth else field, depth) for field in fields}
    schema = record_schema(name.title(), **{field: own for field, (own, _) in types.items()})
    return schema, lambda: {field: make() for field, (_, make) in types.items()}


def avro(values, registry):
    messages = []
    for _ in range(3):
        fields = [
            "id",
            "prediction",
            "features",
            "unread",
            *values.rng.sample(["label", "score", "model", "time"], 1),
        ]
        schema, make = _avro_record(values, "row", fields, 0)
        frame, parsed = registry.add(schema), fastavro.parse_schema(schema)
        messages += [values.sent(frame + as_avro(parsed, make())) for _ in range(20)]
    values.rng.shuffle(messages)
    return Traffic([*RECORD_SOURCES, "time: unread"], messages)


def debezium_in_avro(values, registry):
    row, make = _avro_record(values, "row", ["id", "prediction", "label", "features", "note"], 0)
    row["fields"][-1]["type"] = "string"
    source = record_schema("Source", ts_ms="long")
    schema = record_schema(
        "Envelope", before=["null", row], after=["null", "Row"], source=source, op="string"
    )
    frame, parsed, messages = registry.add(schema), fastavro.parse_schema(schema), []
    for _ in range(40):
        op, after = values.rng.choice("ccud"), make() | {"note": values.word()}
        event = {"before": after if op != "c" else None, "after": after if op != "d" else None, "op": op}
        messages.append(values.sent(frame + as_avro(parsed, event | {"source": {"ts_ms": values.whole(64)}})))
    return Traffic(["", "features: [note]", "features: $"], messages)


_NUMBERS = [
    "double",
    "float",
    "int32",
    "int64",
    "uint32",
    "uint64",
    "sint32",
    "sint64",
    "fixed32",
    "fixed64",
    "sfixed32",
    "sfixed64",
    "bool",
]
_NUMBER_FIELDS = " ".join(f"{kind} {kind}_ = {20 - number};" for number, kind in enumerate(_NUMBERS))
PROTO = f"""syntax = "proto3"; package shop;
import "google/protobuf/timestamp.proto"; import "google/protobuf/wrappers.proto";
import "google/protobuf/struct.proto"; import "google/protobuf/duration.proto";
import "google/protobuf/any.proto"; import "confluent/type/decimal.proto";
enum Pet {{ dog = 0; cat = 5; }}
message Every {{
  {_NUMBER_FIELDS}
  string a = 1; bytes b = 2; Pet pet = 3; confluent.type.Decimal price = 4;
}}
message Scored {{
  oneof name {{ string id = 1; uint64 serial = 300; }}
  float prediction = 2; optional Pet label = 3; Every features = 4; google.protobuf.Timestamp time = 5;
  google.protobuf.DoubleValue score = 6; map<string, double> named = 7; map<int32, Every> numbered = 8;
  repeated float floats = 9; repeated sint64 wholes = 10 [packed = false]; repeated string words = 11;
  repeated Pet pets = 12; google.protobuf.Struct loose = 13; google.protobuf.Duration took = 14;
  google.protobuf.Any extra = 15; Scored parent = 16;
}}"""
_compiled = []


def _fill(values, message, shape, depth=0):
    """`shape` is a random source that decides which fields are set."""
    for field in message.DESCRIPTOR.fields:
        inner = field.message_type
        if (field.has_presence or field.is_repeated) and (shape.random() < 0.3 or (inner and depth > 2)):
            continue
        own = getattr(message, field.name)
        if inner and inner.GetOptions().map_entry:
            for key in (
                values.rng.sample(["a", "b"], 2) if inner.fields[0].type == field.TYPE_STRING else [-4]
            ):
                if inner.fields[1].message_type:
                    _fill(values, own[key], type(shape)(depth), depth + 2)
                else:
                    own[key] = values.number()
        elif inner and field.is_repeated:
            _fill(values, own.add(), shape, depth + 1)
        elif inner:
            own.SetInParent()
            _fill(values, own, shape, depth + 1 + 2 * (field.name == "parent"))
        elif field.is_repeated:
            own.extend(_proto_scalar(values, field) for _ in range(3))
        else:
            setattr(message, field.name, _proto_scalar(values, field))


def _proto_scalar(values, field):
    makers = {
        field.CPPTYPE_DOUBLE: values.number,
        field.CPPTYPE_FLOAT: values.single,
        field.CPPTYPE_BOOL: lambda: values.rng.random() < 0.5,
        field.CPPTYPE_INT32: lambda: values.whole(32) if values.is_odd() else values.rng.randrange(9),
        field.CPPTYPE_INT64: lambda: values.whole(64),
        field.CPPTYPE_UINT32: lambda: values.whole(32, False),
        field.CPPTYPE_UINT64: lambda: values.whole(64, False),
        field.CPPTYPE_ENUM: lambda: values.rng.choice([0, 5, 5 + values.is_odd()]),
        field.CPPTYPE_STRING: lambda: (
            values.word().encode() if field.type == field.TYPE_BYTES else values.word()
        ),
    }
    return makers[field.cpp_type]()


def protobuf(values, registry):
    if not _compiled:
        _compiled.append(ProtoFile(PROTO, {}))
    schema = _compiled[0].type_named(b"Scored")
    frame = registry.add(base64.b64encode(schema.descriptor.file.serialized_pb).decode(), "PROTOBUF")
    shapes, messages = [values.rng.random() for _ in range(4)], []
    for _ in range(40):
        message = schema._class()
        _fill(values, message, type(values.rng)(values.rng.choice(shapes)))
        messages.append(values.sent(frame + b"\2\2" + message.SerializeToString()))
    sources = [
        "",
        "id: serial, prediction: features.pet, features: [features.price, features.uint64_, features.float_]",
        "features: named, time: features.int64_, label: features.bool_",
        "features: {n: numbered, f: floats, w: wholes, s: words, p: pets, l: loose, up: parent.prediction}",
        "features: $",
        "prediction: 'floats[*]', label: 'pets[*]'",
    ]
    return Traffic(sources, messages)


FORMATS = {
    plain: "json",
    structured_keys: "json",
    batches: "json",
    json_schema: "json_schema",
    cloudevents: "cloudevents",
    connect: "connect",
    debezium: "debezium",
    kserve: "kserve",
    seldon: "seldon",
    avro: "avro",
    debezium_in_avro: "debezium",
    protobuf: "protobuf",
}
