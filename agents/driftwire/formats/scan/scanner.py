"""Turns the ordinary messages of a slice into rows, and says which are left."""

import json
from dataclasses import dataclass, field

import numpy as np

from driftwire.config.scalars import id_text
from driftwire.config.schema import Limits
from driftwire.formats.columns import spans, take
from driftwire.formats.fields import ABSENT, Fields
from driftwire.formats.messages import Refusal, Slice
from driftwire.formats.rules import ValueRules
from driftwire.formats.scan.batch import Batch
from driftwire.formats.scan.plan import Plan, has_key_id, plan_for
from driftwire.formats.scan.tokens import NO_TOKEN, Tokens, groups_of
from driftwire.formats.topic import Topic
from driftwire.formats.wire.message import Message, Opened
from driftwire.log import ROW_BITS, Rows
from driftwire.values import Bools, Ints

FEWEST_MESSAGES = 24
"""For fewer, the fixed cost of working in columns is more than the general reader's."""
_MOST_REMEMBERED = 400_000
"""Shapes and model names, each weighed by what it holds."""
_LONGEST_NAME_JSON = 2500
_UNUSABLE = -1
_Way = tuple[int, ValueRules]
"""An audience of the topic, and a model's rules."""


@dataclass(slots=True)
class _Shape:
    tokens: int
    model: int
    plans: dict[int, Plan | None] = field(default_factory=dict)
    """By the number of the way."""


def is_scannable(topic: Topic) -> bool:
    """Whether each message is one row with its model in one place, and all but its id in the value."""
    readings = [audience.reading for audience in topic.subscriptions]
    paths = topic.segment_paths()
    for reading in readings:
        paths.update(reading.picked.values(), () if has_key_id(reading) else reading.paths["id"])
        paths.update(*(own for field, own in reading.paths.items() if field != "id"))
    return (
        topic.is_json()
        and len({reading.paths["model"] for reading in readings}) == 1
        and not any(reading.paths["row"] for reading in readings)
        and not any(path.root or path.is_batch for path in paths)
    )


class Scanner:
    def __init__(self, topic: Topic, limits: Limits) -> None:
        self._topic = topic
        self._limits = limits
        self._ways: dict[_Way, int] = {}
        self._shapes: dict[int, _Shape | None] = {}
        self._targets: dict[bytes, list[tuple[str, int]]] = {}
        self._remembered = 0

    def scan(self, messages: Slice, arrivals: Ints) -> tuple[list[Rows], Bools]:
        """The rows, and which messages they stand for."""
        if self._remembered > _MOST_REMEMBERED:
            self._shapes, self._targets, self._remembered = {}, {}, 0
        batch = Batch(messages, arrivals, Tokens(messages.values, self._limits))
        tokens = batch.tokens
        message = np.flatnonzero(tokens.sound)
        shape_of, firsts = groups_of(tokens.shape[message])
        shapes = [
            self._shape(batch, index, key, count)
            for index, key, count in zip(
                message[firsts].tolist(),
                tokens.shape[message[firsts]].tolist(),
                np.bincount(shape_of).tolist(),
                strict=True,
            )
        ]
        model_number = np.array([shape.model if shape else _UNUSABLE for shape in shapes], np.int64)[shape_of]
        counts = np.array([shape.tokens if shape else -1 for shape in shapes], np.int64)[shape_of]
        usable = (model_number != _UNUSABLE) & (counts == tokens.count[message])
        message, shape_of = message[usable], shape_of[usable]

        name_of, names = tokens.distinct(batch.token(message, model_number[usable]))
        targets = [self._targets.get(name) or self._find_targets(name) for name in names]
        sizes = np.array([len(own) for own in targets], np.int64)
        starts = (np.cumsum(sizes) - sizes)[name_of]
        # A message becomes one row for each of its models.
        target = spans(starts, sizes[name_of])
        message, shape_of, starts = (
            np.repeat(column, sizes[name_of]) for column in (message, shape_of, starts)
        )
        position = np.asarray(messages.offsets, np.int64)[message] << ROW_BITS | (target - starts)
        batch.done[message] = True
        models = [model for own in targets for model, _ in own]
        way_of = np.array([way for own in targets for _, way in own], np.int64)[target]

        parts = []
        ways = list(self._ways)
        for way, size in enumerate(np.bincount(way_of).tolist()):
            chosen = np.flatnonzero(way_of == way) if size else message[:0]
            if size < FEWEST_MESSAGES:
                batch.done[message[chosen]] = False
                continue
            plan_of, firsts = groups_of(shape_of[chosen])
            examples = zip(shape_of[chosen[firsts]].tolist(), message[chosen[firsts]].tolist(), strict=True)
            plans = [self._plan(batch, shapes[shape], index, way, ways[way]) for shape, index in examples]
            rows = batch.gather(message[chosen], position[chosen], plans, plan_of, ways[way][1])
            rows.models, rows.model = models, target[chosen].astype(np.int32)
            parts.append((message[chosen], rows))
        kept = [(batch.done[message], rows) for message, rows in parts]
        return [rows if done.all() else take(rows, np.flatnonzero(done)) for done, rows in kept], batch.done

    def _shape(self, batch: Batch, message: int, key: int, count: int) -> _Shape | None:
        shape = self._shapes.get(key)
        if shape is None:
            # Learning a shape costs more than reading a message, so it waits until the shape comes again.
            if count > 1 or key in self._shapes:
                model = self._template(batch, message).first(
                    self._topic.subscriptions[0].reading.paths["model"]
                )[0]
                number = NO_TOKEN if model is ABSENT else model if isinstance(model, int) else _UNUSABLE
                shape = _Shape(int(batch.tokens.count[message]), number)
            self._shapes[key] = shape
            self._remembered += 2
        return shape

    def _plan(self, batch: Batch, shape: _Shape | None, message: int, number: int, way: _Way) -> Plan | None:
        assert shape is not None
        if number not in shape.plans:
            reading = self._topic.subscriptions[way[0]].reading
            plan = shape.plans[number] = plan_for(self._template(batch, message), reading, way[1])
            self._remembered += 4 + (len(plan.names) if plan else 0)
        return shape.plans[number]

    def _template(self, batch: Batch, index: int) -> Fields:
        message = Message(batch.messages, index, b"", self._limits, None)
        return Fields(message, Opened(batch.tokens.template(index)))

    def _find_targets(self, name_json: bytes) -> list[tuple[str, int]]:
        """Each model that this name leads to, with its way. An empty list is for the general reader."""
        if len(name_json) > _LONGEST_NAME_JSON:
            return []
        topic = self._topic
        try:
            name = id_text(json.loads(name_json.decode() or "null"))
            pairs = [
                (n, model) for n in range(len(topic.subscriptions)) for model in topic.models_of(n, name)
            ]
        except (ValueError, Refusal):
            return []
        ways = self._ways
        targets = [(model, ways.setdefault((n, topic.rules_of(model)), len(ways))) for n, model in pairs]
        self._targets[name_json] = targets
        self._remembered += 2 + len(targets) + len(name_json) // 50
        return targets
