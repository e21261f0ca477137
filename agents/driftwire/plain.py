"""Plain data as MessagePack, with numpy arrays of numbers as an extension type. Never pickle."""

from typing import Any

import msgspec
import numpy as np

_ARRAY = 1


def _pack(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        raise TypeError(f"{type(value).__name__} is not plain data")
    head = msgspec.msgpack.encode([value.dtype.str, value.shape])
    return msgspec.msgpack.Ext(_ARRAY, b"".join((bytes([len(head)]), head, np.ascontiguousarray(value).data)))


def _unpack(code: int, data: memoryview) -> object:
    if code != _ARRAY:
        raise ValueError(f"unknown MessagePack extension {code}")
    start = 1 + data[0]
    dtype, shape = msgspec.msgpack.decode(data[1:start])
    # The copy is aligned and writable, so compiled code sees one array type wherever data came from.
    return np.frombuffer(data[start:], dtype).reshape(shape).copy()


_encoder = msgspec.msgpack.Encoder(enc_hook=_pack)
_decoder = msgspec.msgpack.Decoder(ext_hook=_unpack)


def encode(value: object) -> bytes:
    """Tuples come back as lists, and dataclasses as dictionaries."""
    return _encoder.encode(value)


def decode(data: bytes | memoryview) -> Any:
    return _decoder.decode(data)
