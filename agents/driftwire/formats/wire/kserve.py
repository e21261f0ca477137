"""KServe's inference logger: a request and its response are two CloudEvents with one id."""

from collections.abc import Iterator

from driftwire.formats.messages import Refusal
from driftwire.formats.wire import cloudevents, tensors
from driftwire.formats.wire.message import Message, Opened
from driftwire.formats.wire.tensors import Tensor

PATHS = tensors.PATHS | {
    "model": ("$envelope.inferenceservicename",),
    "id": ("$envelope.id",),
    "time": ("$envelope.time",),
}
_REQUEST = "org.kubeflow.serving.inference.request"
_RESPONSE = "org.kubeflow.serving.inference.response"


def open_message(message: Message) -> Opened:
    event = cloudevents.open_message(message)
    body, attributes = event.body, event.envelope
    assert isinstance(attributes, dict)
    # A transformer and an explainer log the same id again, with other data.
    if attributes.get("type") not in (_REQUEST, _RESPONSE) or attributes.get("component") not in (
        None,
        "",
        "predictor",
    ):
        return Opened(body, attributes, kinds=())
    if not isinstance(body, dict):
        raise Refusal("decode", "The event's data is not a V1 or V2 inference request or response.")
    if attributes["type"] == _REQUEST:
        if "instances" not in body and "inputs" in body:
            body |= tensors.request_body(_tensors(body["inputs"]), message.limits)
        return Opened(body, attributes, kinds=("features",))
    if "predictions" not in body and "outputs" in body:
        body |= tensors.response_body(_tensors(body["outputs"]), message.limits)
    failed = "error" in body and "predictions" not in body
    return Opened(body, attributes, kinds=() if failed else ("predictions",))


def _tensors(items: object) -> list[Tensor]:
    found = []
    for item in items if isinstance(items, list) else [items]:
        match item:
            case {"name": str(name), "shape": list(shape), "data": data} if all(
                isinstance(n, int) for n in shape
            ):
                found.append(Tensor(name, shape, list(_flat(data))))
            case _:
                raise Refusal("decode", "A V2 tensor must have a `name`, a `shape` and its `data` in JSON.")
    return found


def _flat(data: object) -> Iterator[object]:
    """The protocol allows both flat and nested data."""
    for item in data if isinstance(data, list) else [data]:
        if isinstance(item, list):
            yield from _flat(item)
        else:
            yield item
