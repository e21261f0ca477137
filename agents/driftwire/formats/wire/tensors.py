"""Tensors of the Open Inference Protocol, as rows. The first dimension is the batch."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from driftwire.config.schema import Limits
from driftwire.formats.fields import too_many_rows
from driftwire.formats.messages import Refusal
from driftwire.formats.rules import unwrapped

PATHS = {"prediction": ("predictions[*]",), "features": ("instances[*]",)}
"""Requests and responses get the fields of KServe's V1 protocol, so the same paths serve both protocols."""


class Tensor(NamedTuple):
    name: str
    shape: Sequence[int]
    values: list[Any]
    """Flat, in row-major order."""


def request_body(tensors: list[Tensor], limits: Limits) -> dict[str, object]:
    inputs = {tensor.name: _rows(tensor, limits) for tensor in tensors}
    if len({len(rows) for rows in inputs.values()}) > 1:
        raise Refusal("rows", "The input tensors differ in their first dimension, which must be the batch.")
    instances: list[Any] = [dict(zip(inputs, row, strict=True)) for row in zip(*inputs.values(), strict=True)]
    if len(tensors) == 1 and math.prod(tensors[0].shape[1:]) > 1:
        instances = inputs[tensors[0].name]
    return {"inputs": inputs, "instances": instances} if tensors else {}


def response_body(tensors: list[Tensor], limits: Limits) -> dict[str, object]:
    outputs = {tensor.name: _rows(tensor, limits) for tensor in tensors}
    return {"outputs": outputs, "predictions": outputs[tensors[0].name]} if tensors else {}


def _rows(tensor: Tensor, limits: Limits) -> list[Any]:
    name, shape, values = tensor
    if len(shape) > limits.nesting or min(shape, default=0) < 0 or math.prod(shape) != len(values):
        raise Refusal("decode", f"The tensor {name[:50]!r} has {len(values)} values, which is not its shape.")
    count = shape[0] if shape else 1
    if count > limits.batch_rows:
        raise too_many_rows(count, limits.batch_rows)
    width = math.prod(shape[1:])
    return [unwrapped(values[row * width : (row + 1) * width]) for row in range(count)]
