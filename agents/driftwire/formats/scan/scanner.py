"""Turns the ordinary messages of a slice into rows, and says which are left."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from driftwire.config.scalars import id_text
from driftwire.config.schema import Limits
from driftwire.formats.columns import spans, take
from driftwire.formats.messages import Refusal, Slice
from driftwire.formats.rules import ValueRules
from driftwire.formats.scan.gather import Gathering
from driftwire.formats.scan.plan import OF_ANOTHER_KIND, READ, Form, Plan, model_addresses, plan_for
from driftwire.formats.scan.sources import Decoders, Sources
from driftwire.formats.scan.templates import Template
from driftwire.formats.scan.tokens import (
    HEADERS,
    KEY_FIELDS,
    VALUE,
    WHOLE_KEY,
    Tokens,
    groups_of,
    mix,
    split_by,
)
from driftwire.formats.topic import MOST_ROWS, MOST_VALUES, Topic
from driftwire.formats.wire.database import is_unavailable
from driftwire.formats.wire.message import Schemas
from driftwire.log import ROW_BITS, Rows
from driftwire.values import Bools, Ints

FEWEST_ROWS = 16
"""For fewer, the fixed cost of working in columns is more than the general reader's."""
_BYTES_A_ROW = 250
"""A large message counts as several rows. It is a batch, or takes the general reader as long as one."""
_MOST_REMEMBERED = 64_000_000
"""Roughly, in bytes: templates, plans and model names. Batches of every size up to 500 rows of 20 fit."""
_ENTRY_BYTES, _TEMPLATE_BYTES, _DECODER_BYTES = 150, 1000, 20_000
_SIGHTINGS = 2
"""Making a template costs more than reading a message, so it waits until the shape comes again."""
_MOST_REFINEMENTS = 4
_MOST_KEPT_TOKENS = 4_000_000
_spare_tokens: list[Tokens] = []
"""Shared by all topics. A scan takes one out, so that no two threads use the same."""


class Scanned(NamedTuple):
    parts: list[Rows]
    done: Bools
    """The messages that need no more reading."""
    passed_over: int


class _Part(NamedTuple):
    rows: Rows
    message: Ints
    order: Ints
    """Ascends in the order in which the general reader gives a message's rows."""
    outcome: Ints


def is_scannable(topic: Topic) -> bool:
    """Whether its messages have one format."""
    return len({own.reading.wire.unpack for own in topic.subscriptions}) == 1


def is_worth_scanning(messages: Slice) -> bool:
    values = messages.values
    return len(values) >= FEWEST_ROWS or sum(map(len, filter(None, values))) >= FEWEST_ROWS * _BYTES_A_ROW


class Scanner:
    def __init__(self, topic: Topic, limits: Limits, registry: Schemas | None) -> None:
        self._topic = topic
        self._wire = topic.subscriptions[0].reading.wire
        self.decoders = Decoders(self._wire.encodings, limits, registry)
        paths = topic.paths()
        self.parts = {VALUE} | {KEY_FIELDS if p.steps else WHOLE_KEY for p in paths if p.root == "key"}
        names_schemas = registry and (self.decoders.is_framed or len(self.parts) > 1)
        if names_schemas or self._wire.reads_headers or any(path.root == "headers" for path in paths):
            self.parts.add(HEADERS)
        self._rules: dict[ValueRules, int] = {}
        self._forget()

    def _forget(self) -> None:
        self._templates: dict[int, Template | None] = {}
        self._targets: dict[tuple[int, str | None], list[tuple[str, int]]] = {}
        self.decoders.known.clear()
        self._remembered = 0

    def scan(self, messages: Slice, arrivals: Ints) -> Scanned:
        if self._remembered + _DECODER_BYTES * len(self.decoders.known) > _MOST_REMEMBERED:
            self._forget()
        try:
            tokens = _spare_tokens.pop()
        except IndexError:
            tokens = Tokens()
        sources = Sources(messages, tokens, self.decoders, self.parts)
        templates, template_of = self._match_templates(sources)
        done = template_of >= 0
        parts = [
            part
            for number in range(len(self._topic.subscriptions))
            for part in self._read_as(number, sources, templates, template_of, arrivals, done)
        ]
        for template in templates:
            template.fields = None
        if tokens.used <= _MOST_KEPT_TOKENS:
            _spare_tokens.append(tokens)
        return _numbered(
            parts, np.asarray(messages.offsets, np.int64), done, len(self._topic.subscriptions) > 1
        )

    def _match_templates(self, sources: Sources) -> tuple[list[Template], Ints]:
        """Each message's template, or -1.

        Those that differ from their shape's template in something that the format looked at, such as a
        Debezium event's `op`, get a key that includes that, and are matched again.
        """
        templates: list[Template] = []
        template_of = np.full(len(sources.shape), -1)
        keys, left = sources.shape, np.flatnonzero(sources.sound)
        for _ in range(_MOST_REFINEMENTS):
            differing = [left[:0]]
            for places in split_by(keys[left]):
                members = left[places]
                template = self._template(sources, int(keys[members[0]]), members)
                if template is None:
                    continue
                if template.needs_messages:
                    fingerprints = template.fingerprints(sources.tokens, members)
                    same = fingerprints == template.fingerprint
                    if not same.all():
                        keys[members] = mix(keys[members], fingerprints)
                        differing.append(members[~same])
                        members = members[same]
                    if len(members):
                        template.derive(sources.tokens, members)
                template_of[members] = len(templates)
                templates.append(template)
            left = np.concatenate(differing)
            if not len(left):
                break
        return templates, template_of

    def _template(self, sources: Sources, key: int, members: Ints) -> Template | None:
        template = self._templates.get(key)
        if template is None:
            if len(members) + (key in self._templates) >= _SIGHTINGS:
                template = Template.of(sources, int(members[0]), self._wire)
            if template:
                readings = (subscription.reading for subscription in self._topic.subscriptions)
                template.models = [
                    None if template.fields is None else model_addresses(template.fields, own)
                    for own in readings
                ]
            self._templates[key] = template
            self._remembered += _TEMPLATE_BYTES + _ENTRY_BYTES * template.size if template else _ENTRY_BYTES
        return template

    def _read_as(
        self,
        subscription: int,
        sources: Sources,
        templates: list[Template],
        template_of: Ints,
        arrivals: Ints,
        done: Bools,
    ) -> Iterator[_Part]:
        """Mirrors `Topic._read_as`. Clears `done` for the messages that need the general reader."""
        tokens, reading = sources.tokens, self._topic.subscriptions[subscription].reading
        addresses = [template.models[subscription] for template in templates]
        # The last entry is for messages that have no template.
        counts = np.array([*(-1 if own is None else len(own) for own in addresses), -1])
        done &= counts[template_of] >= 0
        message, row = _repeated(np.flatnonzero(done), counts[template_of[done]])
        if not len(message):
            return
        sizes = np.maximum(counts, 0)
        every = np.concatenate([own for own in addresses if own is not None])
        own_address = every[(np.cumsum(sizes) - sizes)[template_of[message]] + row]
        name_of, names = tokens.distinct(tokens.locate(message, own_address))

        # A row is read once for each of its models.
        targets = [self._targets_of(subscription, name) for name in names]
        done[message[np.array([own is None for own in targets])[name_of]]] = False
        sizes = np.array([len(own or ()) for own in targets])
        source, step = _repeated(np.arange(len(message)), sizes[name_of])
        target = (np.cumsum(sizes) - sizes)[name_of[source]] + step
        message, row = message[source], row[source]
        models = [model for own in targets for model, _ in own or ()]
        rules_of = np.array([rules for own in targets for _, rules in own or ()], np.int64)[target]

        every_rules = list(self._rules)
        for chosen in split_by(rules_of):
            rules = every_rules[rules_of[chosen[0]]]
            plan_of, firsts = groups_of(template_of[message[chosen]])
            examples = message[chosen[firsts]]
            plans = [
                self._plan(templates[number], sources, example, subscription, rules)
                for number, example in zip(template_of[examples].tolist(), examples.tolist(), strict=True)
            ]
            for own, own_plans, own_plan_of in _by_form(chosen, plans, plan_of):
                if not own_plans or len(own) * _rows_worth(own_plans[0]) < FEWEST_ROWS:
                    done[message[own]] = False
                    continue
                gathering = Gathering(tokens, message[own], own_plans, own_plan_of, row[own], rules)
                rows = gathering.rows(arrivals[message[own]], reading.names_score)
                rows.models, rows.model = models, target[own].astype(np.int32)
                done[message[own[gathering.unusual & (gathering.outcome == READ)]]] = False
                yield _Part(rows, message[own], own + (subscription << 32), gathering.outcome)

    def _plan(
        self, template: Template, sources: Sources, example: int, subscription: int, rules: ValueRules
    ) -> Plan | None:
        key = (subscription, rules)
        if key not in template.plans:
            fields = template.fields or Template.of(sources, example, self._wire).fields
            reading = self._topic.subscriptions[subscription].reading
            plan = template.plans[key] = fields and plan_for(fields, reading, rules)
            self._remembered += plan.size if plan else _ENTRY_BYTES
        found: Plan | None = template.plans[key]
        return found

    def _targets_of(self, subscription: int, value: object) -> list[tuple[str, int]] | None:
        """The models of this name, each with the number of its rules. None is for the general reader."""
        try:
            name = id_text(value)
            targets = self._targets.get((subscription, name))
            if targets is None and not is_unavailable(value):
                models = self._topic.models_of(subscription, name)
                rules = [self._rules.setdefault(self._topic.rules_of(m), len(self._rules)) for m in models]
                targets = self._targets[subscription, name] = list(zip(models, rules, strict=True))
                self._remembered += _ENTRY_BYTES * (2 + len(targets))
        except (ValueError, Refusal):
            return None
        return targets


def _rows_worth(plan: Plan) -> int:
    """A row with hundreds of values takes the general reader as long as several."""
    return 1 + (plan.features.size + plan.matrix.size) // (100 * len(plan.fields))


def _repeated(items: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Each item so many times, and the number of each copy."""
    if (counts == 1).all():
        return items, np.zeros(len(items), np.int64)
    return np.repeat(items, counts), spans(np.zeros(len(items), np.int64), counts)


def _by_form(
    chosen: Ints, plans: list[Plan | None], plan_of: Ints
) -> Iterator[tuple[Ints, list[Plan], Ints]]:
    """Rows of one form, their plans, and each row's index among those. Rows with no plan come with none."""
    forms: dict[Form | None, list[int]] = {}
    for number, plan in enumerate(plans):
        forms.setdefault(plan.form if plan else None, []).append(number)
    form_of, place = np.empty((2, len(plans)), np.int64)
    for form, numbers in enumerate(forms.values()):
        form_of[numbers], place[numbers] = form, range(len(numbers))
    members = list(forms.values())
    for own in split_by(form_of[plan_of]):
        own_plans = [plan for number in members[form_of[plan_of[own[0]]]] if (plan := plans[number])]
        yield chosen[own], own_plans, place[plan_of[own]]


def _numbered(parts: list[_Part], offsets: Ints, done: Bools, is_shared: bool) -> Scanned:
    """Keeps the rows of the messages that are done, and gives each its position."""
    rows_in, values_in = np.zeros((2, len(done)), np.int64)
    of_another_kind = np.zeros(len(done), np.bool_)
    for part in parts:
        rows_in += np.bincount(part.message[part.outcome == READ], minlength=len(done))
        of_another_kind[part.message[part.outcome == OF_ANOTHER_KIND]] = True
    if sum(len(part.rows.values) for part in parts) > MOST_VALUES:
        for part in parts:
            values_in += np.bincount(part.message, part.rows.widths(), len(done)).astype(np.int64)
    done &= (rows_in <= MOST_ROWS) & (values_in <= MOST_VALUES)
    # On a shared topic, a message that one reading cannot use is no fault if another can.
    done &= ~of_another_kind | ((rows_in > 0) & is_shared)

    kept = [np.flatnonzero(done[part.message] & (part.outcome == READ)) for part in parts]
    message = np.concatenate(
        [offsets[:0], *(part.message[own] for part, own in zip(parts, kept, strict=True))]
    )
    position = offsets[message] << ROW_BITS
    rows_in *= done
    if rows_in.max(initial=0) > 1:
        order = np.concatenate([part.order[own] for part, own in zip(parts, kept, strict=True)])
        ranked = np.arange(len(order)) if len(parts) == 1 else np.lexsort((order, message))
        position[ranked] |= np.arange(len(order)) - (np.cumsum(rows_in) - rows_in)[message[ranked]]
    results, start = [], 0
    for part, own in zip(parts, kept, strict=True):
        rows = part.rows if len(own) == len(part.message) else take(part.rows, own)
        rows.position, start = position[start : start + len(own)], start + len(own)
        results.append(rows)
    return Scanned(results, done, int(np.count_nonzero(done & (rows_in == 0))))
