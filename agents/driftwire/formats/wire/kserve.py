"""KServe's inference logger: a request and its response are two CloudEvents with one id."""

import json
from contextlib import suppress
from typing import Any, NamedTuple

from driftwire.formats.messages import Refusal
from driftwire.formats.wire import cloudevents, tensors
from driftwire.formats.wire.json import parse_json, parse_value
from driftwire.formats.wire.message import Message, Opened
from driftwire.formats.wire.slots import Slot, literal

ENCODINGS = ("json", "tail", "framed")
PATHS = tensors.PATHS | {
    "model": ("$envelope.inferenceservicename",),
    "id": ("$envelope.id",),
    # Only the event's id ties a response to its request, but callers often know only the body's.
    "alias": ("id",),
    "time": ("$envelope.time",),
}
_REQUEST = "org.kubeflow.serving.inference.request"
_RESPONSE = "org.kubeflow.serving.inference.response"
_STATUS_FIELDS = frozenset(("name", "ready", "live", "status", "models", "version", "extensions", "detail"))
"""Of the answers to health checks and other GET requests, which the logger records too."""
_SHORTEST_VECTOR = 64
"""An instance with one list that is this long is taken for an embedding, not a batch with one feature."""


class WithTail(NamedTuple):
    """JSON and the bytes after it, which is how binary tensors are sent."""

    document: object
    tail: bytes | Slot


def decode(message: Message) -> object:
    if message.registry and message.registry.frame(message, "value"):
        return parse_value(message)
    return _parse(message.value, message.limits.nesting)


def _parse(data: bytes, nesting: int) -> object:
    if not data.strip():
        return None
    # The header that gives the JSON's length is not logged.
    if b'"binary_data_size"' in data:
        with suppress(ValueError, RecursionError):
            return _split(data, nesting)
    try:
        return parse_json(data, nesting)
    except Refusal:
        with suppress(ValueError, RecursionError):
            return _split(data, nesting)
        raise


def _split(data: bytes, nesting: int) -> WithTail:
    # Latin-1 has one character for each byte.
    _, end = json.JSONDecoder().raw_decode(data.decode("latin-1"), len(data) - len(data.lstrip()))
    return WithTail(parse_json(data[:end], nesting), data[end:])


def unpack(document: object, message: Message) -> Opened:
    document, tail = document if isinstance(document, WithTail) else (document, b"")
    body, attributes = cloudevents.data_and_attributes(document, message, _parse)
    if isinstance(body, WithTail):
        body, tail = body
    kind = literal(attributes.get("type"))
    # A transformer and an explainer log the same id again, with other data.
    is_predictor = literal(attributes.get("component")) in (None, "", "predictor")
    if kind not in (_REQUEST, _RESPONSE) or not is_predictor or body is None:
        return Opened(body, attributes, kinds=())
    if not isinstance(body, dict):
        raise Refusal("decode", "The event's data is not a V1 or V2 inference request or response.")
    if kind == _REQUEST:
        return Opened(body | _request(body, tail, message), attributes, kinds=("features",))
    # A model's metadata has `outputs` too, without data.
    if "predictions" not in body and ("platform" in body or ("error" in body and "outputs" not in body)):
        return Opened(body, attributes, kinds=())
    is_status = body.keys() <= _STATUS_FIELDS
    return Opened(
        body | _response(body, tail, message), attributes, kinds=("predictions",), may_be_empty=is_status
    )


def _request(body: dict[str, Any], tail: bytes | Slot, message: Message) -> dict[str, object]:
    if "instances" not in body and tensors.is_v2(body.get("inputs")):
        return tensors.request_body(tensors.from_json(body["inputs"], tail), message.limits)
    sent = body.get("instances", body.get("inputs"))
    # TensorFlow Serving's columnar form.
    if isinstance(sent, dict) and sent and all(isinstance(column, list) for column in sent.values()):
        return {"instances": tensors.by_row(sent), "sent": sent}
    if not isinstance(sent, list):
        return {}
    return {"instances": [row for instance in sent for row in _rows_in(instance)], "sent": sent}


def _rows_in(instance: object) -> list[Any]:
    """KServe's servers make a data frame of each instance, so one instance may be several rows."""
    if isinstance(instance, list) and instance and all(isinstance(row, dict) for row in instance):
        return instance
    if not isinstance(instance, dict) or not all(map(_is_column, instance.values())):
        return [instance]
    lengths = [len(column) for column in instance.values()]
    if len(set(lengths)) != 1 or (len(lengths) == 1 and lengths[0] >= _SHORTEST_VECTOR):
        return [instance]
    return [dict(zip(instance, row, strict=True)) for row in zip(*instance.values(), strict=True)]


def _is_column(value: object) -> bool:
    return isinstance(value, list) and bool(value) and not isinstance(value[0], list | dict)


def _response(body: dict[str, Any], tail: bytes | Slot, message: Message) -> dict[str, object]:
    outputs = None if "predictions" in body else body.get("outputs")
    if tensors.is_v2(outputs):
        return tensors.response_body(tensors.from_json(outputs, tail), message.limits)
    first = next(iter(outputs.values()), None) if isinstance(outputs, dict) else outputs
    return {"predictions": first} if isinstance(first, list) else {}
