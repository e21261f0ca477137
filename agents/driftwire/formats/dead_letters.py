"""A refused message, with its origin and the reason in headers."""

from driftwire.formats.messages import DeadLetter, Refusal, Slice

# Under the 1,000,000 bytes that clients and brokers take by default, with room for the batch's own header.
_MOST_BYTES = 999_000
_MOST_BESIDE_VALUE = 100_000
_HEADER_OVERHEAD = 8
_LONGEST_REASON = 500


def dead_letter(messages: Slice, index: int, refusal: Refusal) -> DeadLetter:
    """The key, value and headers are the original's, but for what must be cut to make it fit."""
    offset = int(messages.offsets[index])
    value, key = messages.values[index] or b"", messages.keys[index]
    reason = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(refusal)[:_LONGEST_REASON])
    notes = {
        "topic": messages.source.topic,
        "partition": messages.source.partition,
        "offset": offset,
        "timestamp": int(messages.timestamps[index]),
        "cause": refusal.cause,
        "reason": reason,
    }
    headers = [(name, content or b"") for name, content in messages.headers[index] or ()]
    if len(key or b"") + _size(headers) > _MOST_BESIDE_VALUE:
        key, headers = None, []
        notes["omitted"] = "key, headers"
    headers += [(f"driftwire.{name}", str(note).encode()) for name, note in notes.items()]
    room = _MOST_BYTES - len(key or b"") - _size(headers)
    if len(value) > room:
        headers.append(("driftwire.original_bytes", str(len(value)).encode()))
    return DeadLetter(key, value[:room], headers, offset, refusal.cause, reason)


def _size(headers: list[tuple[str, bytes]]) -> int:
    return sum(len(name.encode()) + len(content) + _HEADER_OVERHEAD for name, content in headers)
