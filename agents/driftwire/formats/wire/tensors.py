"""Tensors of the Open Inference Protocol, as rows. The first dimension is the batch."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftwire.config.schema import Limits
from driftwire.formats.messages import Refusal, too_many_rows
from driftwire.formats.wire.message import Unreadable
from driftwire.formats.wire.slots import Slot, literal, size_of

PATHS = {"prediction": ("predictions[*]",), "features": ("instances[*]",)}
"""Requests and responses get the fields of KServe's V1 protocol, so the same paths serve both protocols."""
RAW_TYPES: dict[str, np.dtype[Any]] = {
    "BOOL": np.dtype("u1"),
    "BF16": np.dtype("<u2"),
    **{f"INT{bits}": np.dtype(f"<i{bits // 8}") for bits in (8, 16, 32, 64)},
    **{f"UINT{bits}": np.dtype(f"<u{bits // 8}") for bits in (8, 16, 32, 64)},
    **{f"FP{bits}": np.dtype(f"<f{bits // 8}") for bits in (16, 32, 64)},
}
_LENGTH_BYTES = 4


class Tensor(NamedTuple):
    name: str
    shape: Sequence[int]
    values: list[Any] | Unreadable
    """Flat, in row-major order."""


def request_body(tensors: list[Tensor], limits: Limits) -> dict[str, object]:
    inputs = {tensor.name: _rows(tensor, limits) for tensor in tensors}
    if len(tensors) == 1 and math.prod(tensors[0].shape[1:]) > 1:
        return {"inputs": inputs, "instances": inputs[tensors[0].name]}
    return {"inputs": inputs, "instances": by_row(inputs)} if tensors else {}


def response_body(tensors: list[Tensor], limits: Limits) -> dict[str, object]:
    outputs = {tensor.name: _rows(tensor, limits) for tensor in tensors}
    return {"outputs": outputs, "predictions": outputs[tensors[0].name]} if tensors else {}


def by_row(columns: dict[str, Any]) -> list[dict[str, object]] | Unreadable:
    for column in columns.values():
        if isinstance(column, Unreadable):
            return column
    if len({len(column) for column in columns.values()}) > 1:
        reason = "The input tensors differ in their first dimension, which must be the batch."
        return Unreadable(Refusal("rows", reason))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _rows(tensor: Tensor, limits: Limits) -> list[Any] | Unreadable:
    name, shape, values = tensor
    if isinstance(values, Unreadable):
        return values
    if len(shape) > limits.nesting or min(shape, default=0) < 0 or math.prod(shape) != len(values):
        return Unreadable.because(
            f"The tensor {name[:50]!r} has {len(values)} values, which is not its shape."
        )
    count = shape[0] if shape else 1
    if count > limits.batch_rows:
        return Unreadable(too_many_rows(count, limits.batch_rows))
    width = math.prod(shape[1:])
    return values if width == 1 else [values[row * width : (row + 1) * width] for row in range(count)]


def is_v2(items: object) -> bool:
    """Whether these are tensors in JSON. V1 may call its instances `inputs` too."""
    first = items[0] if isinstance(items, list) and items else items
    return isinstance(first, dict) and "name" in first and not first.keys().isdisjoint(("shape", "datatype"))


def from_json(items: Any, binary: bytes | Slot = b"") -> list[Tensor]:
    """`binary` has the data of the tensors that give a `binary_data_size`, end to end."""
    tensors, start = [], 0
    for item in items if isinstance(items, list) else [items]:
        name, shape = (
            literal(item.get(key)) if isinstance(item, dict) else None for key in ("name", "shape")
        )
        if not (isinstance(name, str) and isinstance(shape, list) and all(isinstance(n, int) for n in shape)):
            raise Refusal("decode", "A V2 tensor must have a `name` and a `shape`.")
        parameters = item.get("parameters")
        size = literal(parameters.get("binary_data_size")) if isinstance(parameters, dict) else None
        values: list[Any] | Unreadable
        if isinstance(size, int) and not isinstance(item.get("data"), list):
            values = from_raw(literal(item.get("datatype")), binary, start, start + size)
            start += size
        elif "data" in item:
            values = list(_flat(item["data"]))
        else:
            values = Unreadable.because(f"The tensor {name[:50]!r} has no `data` and no `binary_data_size`.")
        tensors.append(Tensor(name, shape, values))
    return tensors


def _flat(data: object) -> Iterator[object]:
    """The protocol allows both flat and nested data."""
    for item in data if isinstance(data, list) else [data]:
        if isinstance(item, list):
            yield from _flat(item)
        else:
            yield item


def from_raw(datatype: object, data: bytes | Slot, start: int, end: int) -> list[Any] | Unreadable:
    """The values in a range of raw contents, which are little-endian."""
    if not 0 <= start <= end <= size_of(data):
        return Unreadable.because("A tensor's binary data runs past the end of the message.")
    if datatype == "BYTES" and isinstance(data, bytes):
        return _texts(data[start:end])
    if not isinstance(datatype, str) or datatype not in RAW_TYPES:
        return Unreadable.because(f"A tensor's datatype {str(datatype)[:20]!r} is unknown.")
    count, rest = divmod(end - start, RAW_TYPES[datatype].itemsize)
    if rest:
        return Unreadable.because(f"A tensor's binary data is no whole number of {datatype} values.")
    if isinstance(data, Slot):
        return data.elements(datatype, start, count)
    return list(raw_numbers(np.frombuffer(data[start:end], np.uint8), datatype).tolist())


def raw_numbers(data: NDArray[np.uint8], datatype: str) -> NDArray[Any]:
    numbers: NDArray[Any] = data.view(RAW_TYPES[datatype])
    if datatype == "BF16":
        return (numbers.astype(np.uint32) << 16).view(np.float32)
    return numbers.astype(np.bool_) if datatype == "BOOL" else numbers


def _texts(data: bytes) -> list[str] | Unreadable:
    texts, at = [], 0
    while at < len(data):
        start = at + _LENGTH_BYTES
        at = start + int.from_bytes(data[at:start], "little")
        if at > len(data):
            return Unreadable.because("A BYTES element runs past its tensor.")
        texts.append(data[start:at].decode("utf-8", "replace"))
    return texts
