"""How a key or value names its schema: Confluent's framing and Apicurio's."""

from typing import Literal, NamedTuple
from uuid import UUID

from driftwire.formats.messages import Refusal
from driftwire.formats.wire.message import Message, Part

_ID_END, _LONG_ID_END, _GUID_END = 5, 9, 17
_GLUE_STARTS, _GLUE_END = (b"\3\0", b"\3\5"), 18
"""A version byte and a compression byte, which a schema's UUID follows."""


class SchemaName(NamedTuple):
    kind: Literal["id", "guid", "globalId", "contentId"]
    """Confluent's two kinds, and Apicurio's."""
    value: int | str


class Framing(NamedTuple):
    name: SchemaName
    header: bytes
    """A frame that was moved to a header. It is read as if it stood before the key or value."""
    end: int
    """Where the name ends, counted from the start of `header`."""


def naming_headers(part: Part) -> tuple[str, ...]:
    """The headers that can name a part's schema."""
    return f"__{part}_schema_id", f"apicurio.{part}.globalid", f"apicurio.{part}.contentid"


def frame_headers(part: Part) -> tuple[str, ...]:
    """Every header that bears on how a part is decoded."""
    return *naming_headers(part), f"apicurio.{part}.encoding", protobuf_type_header(part)


def protobuf_type_header(part: Part) -> str:
    return "apicurio.protobuf.type" + (".key" if part == "key" else "")


def find_framing(message: Message, part: Part) -> Framing | None:
    headers = message.headers
    for kind in ("globalId", "contentId") if headers else ():
        if written := headers.get(f"apicurio.{part}.{kind.lower()}"):
            if headers.get(f"apicurio.{part}.encoding", b"").upper() == b"JSON":
                raise Refusal("decode", "Apicurio's JSON encoding of Avro is not supported. Use BINARY.")
            return Framing(SchemaName(kind, int.from_bytes(written[:8])), b"", 0)
    header = headers.get(f"__{part}_schema_id", b"")
    start = (header + message.part(part)[:_GUID_END])[:_GUID_END]
    if start[:1] not in (b"\0", b"\1"):
        return None
    if len(start) < (_GUID_END if start[0] else _ID_END):
        raise Refusal("decode", f"The {part} ends inside its schema id.")
    if start[0]:
        return Framing(SchemaName("guid", str(UUID(bytes=start[1:]))), header, _GUID_END)
    number = int.from_bytes(start[1:_ID_END])
    # Ids start at 1, so four zeros are the upper half of Apicurio's eight-byte id.
    if number == 0 and len(start) >= _LONG_ID_END:
        return Framing(SchemaName("globalId", int.from_bytes(start[1:_LONG_ID_END])), header, _LONG_ID_END)
    return Framing(SchemaName("id", number), header, _ID_END)


def refuse_glue(value: bytes) -> None:
    if value.startswith(_GLUE_STARTS) and len(value) >= _GLUE_END:
        raise Refusal(
            "decode",
            "The value has AWS Glue Schema Registry's framing, which is not supported. "
            "Produce JSON, or use a registry with Confluent's API.",
        )
