"""The decoder of one Avro schema.

pyruhvro decodes batches too, but always every field, and one bad message or unread UUID fails its whole
batch. It also panics on decimals, which Debezium writes by default.
"""

from itertools import count
from typing import Any

import numpy as np

from driftwire.config.schema import Limits
from driftwire.formats.messages import packed
from driftwire.formats.scan.decoders import Decoder, Example
from driftwire.formats.scan.kernels import avro as op
from driftwire.formats.scan.kernels import kinds
from driftwire.formats.scan.tokens import Tokens
from driftwire.formats.times import EARLIEST, LATEST
from driftwire.formats.wire.avro import VARIABLE_DECIMAL, AvroSchema, logical_type
from driftwire.values import DAY, Ints

_MOST_INSTRUCTIONS = 20_000
_ANY_LONG = (1, -(2**63), 2**63 - 1)
_LONGS = {
    "": (kinds.INTEGER, *_ANY_LONG),
    "date": (kinds.DATE, 1, EARLIEST // DAY, LATEST // DAY),
    **{
        f"{prefix}timestamp-{name}": (kind, unit, EARLIEST // unit, LATEST // unit)
        for prefix, kind in (("", kinds.INSTANT), ("local-", kinds.LOCAL_TIME))
        for name, unit in (("millis", 1000), ("micros", 1))
    },
}
_FLOAT_BYTES = {"float": 4, "double": 8}


class AvroDecoder(Decoder):
    def __init__(self, limits: Limits, schema: AvroSchema) -> None:
        """Raises ValueError for a schema that only the general reader can read."""
        super().__init__(limits)
        if schema.is_recursive or schema.root in ("bytes", {"type": "bytes"}):
            raise ValueError("the schema has no fixed program")
        self._schema = schema
        self._steps: list[list[int]] = []
        self._symbols: list[bytes] = []
        self._counters = 0
        self._compile(schema.root)
        self._emit(op.END)
        self._program = np.array(self._steps, np.int64).ravel()

    def tokenize(self, tokens: Tokens, starts: Ints, ends: Ints) -> Ints:
        symbols = np.column_stack(tokens.add_bytes(packed(self._symbols, len(self._symbols)))).ravel()
        tokens.reserve(int((ends - starts).sum()) + min(len(self._steps), 1000) * len(starts))
        counters = np.empty(self._counters, np.int64)
        return tokens.tokenize(op.tokenize, starts, ends, self._program, symbols, counters)

    def template(self, example: Example) -> object:
        numbers = count()

        def with_slots(value: object) -> object:
            number = next(numbers)
            if isinstance(value, dict):
                return {name: with_slots(item) for name, item in value.items()}
            return [with_slots(item) for item in value] if isinstance(value, list) else example.slot(number)

        template = with_slots(self._schema.decode(example.payload(), self.limits))
        if next(numbers) != example.length:
            raise ValueError("a map has a key twice")
        return template

    def _emit(self, *instruction: int) -> list[int]:
        if len(self._steps) > _MOST_INSTRUCTIONS:
            raise ValueError("the schema is too large")
        self._steps.append([*instruction, 0, 0, 0, 0][: op.WIDTH])
        return self._steps[-1]

    def _here(self) -> int:
        return op.WIDTH * len(self._steps)

    def _compile(self, schema: Any) -> None:
        if isinstance(schema, list):
            return self._union(schema)
        if isinstance(schema, str):
            schema = self._schema.named.get(schema) or {"type": schema}
        kind, logical = schema["type"], logical_type(schema)
        if kind in ("array", "map"):
            return self._collection(schema["items" if kind == "array" else "values"], kind == "map")
        if kind in ("record", "error") and logical != VARIABLE_DECIMAL:
            self._emit(op.CONTAINER)
            for field in schema["fields"]:
                self._compile(field["type"])
        else:
            self._emit(*self._single(schema, kind, logical))
        return None

    def _single(self, schema: dict[str, Any], kind: str, logical: str) -> tuple[int, ...]:
        match kind:
            case "null":
                return (op.NULL,)
            case "boolean":
                return (op.BOOLEAN,)
            case "int" | "long":
                return (op.LONG, *_LONGS.get(logical, (kinds.OPAQUE, *_ANY_LONG)))
            case "float" | "double":
                return op.FLOATS, _FLOAT_BYTES[kind], -1
            case "string" if logical in ("", "uuid"):
                return (op.UUID if logical else op.STRING,)
            case "enum":
                self._symbols += [symbol.encode() for symbol in schema["symbols"]]
                return op.ENUM, len(schema["symbols"]), len(self._symbols) - len(schema["symbols"])
            case "bytes" | "fixed":
                size = int(schema["size"]) if kind == "fixed" else -1
                if logical == "decimal":
                    return op.DECIMAL, size, int(schema.get("scale", 0))
                return op.BYTES, size, kinds.OPAQUE if logical else kinds.BYTES
            case "record":
                return op.VARIABLE_DECIMAL, -1
        raise ValueError(f"the type {kind} is unknown")

    def _union(self, branches: list[Any]) -> None:
        self._emit(op.UNION, len(branches))
        entries, exits = [self._emit(op.JUMP) for _ in branches], []
        for entry, branch in zip(entries, branches, strict=True):
            if entry is not entries[0]:
                exits.append(self._emit(op.JUMP))
            entry[1] = self._here()
            self._compile(branch)
        for jump in exits:
            jump[1] = self._here()

    def _collection(self, items: Any, has_keys: bool) -> None:
        counter, self._counters = self._counters, self._counters + 1
        self._emit(op.CONTAINER)
        loop, head = self._here(), self._emit(op.ITEM, 0, counter)
        if has_keys:
            self._emit(op.KEY)
        if not has_keys and items in ("float", "double"):
            self._emit(op.FLOATS, _FLOAT_BYTES[items], counter)
        else:
            self._compile(items)
        self._emit(op.JUMP, loop)
        head[1] = self._here()
