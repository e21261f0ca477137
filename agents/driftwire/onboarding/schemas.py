"""What a topic's schemas cannot express, though the config relies on it."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from driftwire.config.schema import Limits
from driftwire.formats.messages import Refusal
from driftwire.formats.router import Router
from driftwire.formats.wire.message import Message
from driftwire.onboarding.review import Line
from driftwire.onboarding.sample import TopicSample


def review_schemas(topic: str, sample: TopicSample, router: Router, limits: Limits) -> Iterator[Line]:
    readings = [reading for reading in router.readings(topic) if "framed" in reading.wire.encodings]
    if not readings:
        return
    paths = {path for reading in readings for path in reading.paths["label"] if not path.root}
    schemas = _protobuf_schemas(sample, router, limits)
    for text in sorted({path.text for path in paths for one in schemas if one.lacks_presence(path.steps)}):
        yield Line(
            "note",
            f"{topic}: the Protobuf field `{text}` is not `optional`, so a label that was never set reads as "
            "0, false or the first enum value. Declare it `optional`, or set `label: ''` if it is unused.",
        )


def _protobuf_schemas(sample: TopicSample, router: Router, limits: Limits) -> set[Any]:
    schemas = set()
    for messages in sample.slices:
        for index, value in enumerate(messages.values):
            with suppress(Refusal):
                message = Message(messages, index, value or b"", limits, router.registry)
                frame = router.registry and router.registry.frame(message, "value")
                if frame and frame.schema.kind == "PROTOBUF":
                    schemas.add(frame.schema)
    return schemas
