"""Which models the messages of one topic go to, and by which reading."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from driftwire.config.paths import Path
from driftwire.config.ranges import LONGEST_NAME, is_model_name
from driftwire.config.scalars import normal_text
from driftwire.config.schema import SourceConfig
from driftwire.config.sources import KINDS, Feed, Kind
from driftwire.formats.fields import Fields
from driftwire.formats.messages import Refusal
from driftwire.formats.reading import Reading, Row, segment_path
from driftwire.formats.rules import Texts, ValueRules
from driftwire.formats.wire.database import looks_like_decimal
from driftwire.formats.wire.message import Message
from driftwire.log import DEFAULT_MODEL as DEFAULT_MODEL

MOST_ROWS = 65_535
"""What `Rows.position` can number, less one for a refusal."""
MOST_VALUES = 1_000_000
"""Features that a batch's rows share could otherwise make a small message cost seconds."""


@dataclass
class Subscription:
    """A reading, and the models that read the topic that way."""

    reading: Reading
    models: list[str] = field(default_factory=list)
    takes_others: bool = False
    """Whether records that name a model which does not list the topic are read this way too."""


class Topic:
    def __init__(self, feeds: Iterable[Feed], rules: Mapping[str | None, ValueRules]) -> None:
        """`rules` has those of each configured model, and under None those of all others."""
        self._rules = rules
        feeds = list(feeds)
        self.subscriptions = _subscriptions(feeds)
        self.shares_labels = DEFAULT_MODEL not in rules and any(f.model is None for f in feeds)
        """Whether a label read for `default` is also for any other model that the config does not name."""
        self._listed = {model for subscription in self.subscriptions for model in subscription.models}
        self._members = [frozenset(subscription.models) for subscription in self.subscriptions]

    def rules_of(self, model: str) -> ValueRules:
        return self._rules.get(model) or self._rules[None]

    def is_json(self) -> bool:
        return all(subscription.reading.is_json for subscription in self.subscriptions)

    def paths(self) -> set[Path]:
        """Every path that is followed into its messages, which may name any model."""
        segments = {segment_path(key) for rules in set(self._rules.values()) for key in rules.segments}
        return segments.union(*(subscription.reading.every_path for subscription in self.subscriptions))

    def models_of(self, subscription: int, name: str | None) -> list[str]:
        """The models that a record goes to, if it names this one or none."""
        own, takes_others = (
            self.subscriptions[subscription].models,
            self.subscriptions[subscription].takes_others,
        )
        if name is None:
            if (
                takes_others
                and self.shares_labels
                and self.subscriptions[subscription].reading.kinds == ("labels",)
            ):
                return [*own, DEFAULT_MODEL]
            return own or ([] if self._listed else [DEFAULT_MODEL])
        name = normal_text(name)
        if not is_model_name(name):
            raise Refusal(
                "model", f"A model's name must be at most {LONGEST_NAME} printable characters, and not *."
            )
        return (
            [name]
            if name in self._members[subscription] or (takes_others and name not in self._listed)
            else []
        )

    def read(self, message: Message, texts: Texts) -> tuple[list[tuple[str, Row]], Refusal | None]:
        """The rows of a message by model, and the first fault. A bad row does not cost a batch its others."""
        rows: list[tuple[str, Row]] = []
        faults: list[Refusal] = []
        passed_over = False
        for number in range(len(self.subscriptions)):
            try:
                passed_over |= self._read_as(number, message, texts, rows, faults)
            except Refusal as refusal:
                faults.append(refusal)
        if len(self.subscriptions) > 1:
            # On a shared topic, what one reading cannot use may be meant for another.
            telling = [fault for fault in faults if fault.cause not in ("absent", "decode")]
            faults = telling if telling or rows or passed_over else faults
        return rows, faults[0] if faults else None

    def _read_as(
        self,
        subscription: int,
        message: Message,
        texts: Texts,
        rows: list[tuple[str, Row]],
        faults: list[Refusal],
    ) -> bool:
        """Adds to `rows` and `faults`, and tells whether anything was rightly passed over."""
        reading = self.subscriptions[subscription].reading
        opened = reading.wire.open_message(message)
        if not opened.kinds:
            return True
        fields = Fields(message, opened)
        count = fields.count_rows(reading.batch_paths)
        passed_over, values = count == 0, 0
        for fields.row in range(count):
            models: list[str] = []
            try:
                models = self.models_of(subscription, reading.model_name(fields))
                by_rules: dict[ValueRules, Row | None] = {}
                for model in models:
                    if (rules := self.rules_of(model)) not in by_rules:
                        row = by_rules[rules] = _row(reading, fields, rules, texts)
                        values += len(row.features) if row and row.features else 0
                passed_over |= None in by_rules.values()
                rows += [(model, row) for model in models if (row := by_rules[self.rules_of(model)])]
            except Refusal as refusal:
                fault = refusal if count == 1 else Refusal(refusal.cause, f"Row {fields.row}: {refusal}")
                fault.model = models[0] if len(models) == 1 else None
                faults.append(fault)
            if len(rows) > MOST_ROWS or values > MOST_VALUES:
                rows.clear()
                raise Refusal(
                    "rows", f"The message gives over {MOST_ROWS:,} rows or {MOST_VALUES:,} feature values."
                )
        return passed_over


def _row(reading: Reading, fields: Fields, rules: ValueRules, texts: Texts) -> Row | None:
    opened = fields.opened
    read = {} if opened.is_untyped else texts
    try:
        row = reading.row(fields, rules, read)
    except Refusal as refusal:
        if refusal.cause == "absent" and opened.may_be_empty:
            return None
        raise
    if row and opened.is_untyped and isinstance(opened.body, dict):
        _refuse_decimals(opened.body, row, rules, read)
        texts.update(read)
    return row


def _refuse_decimals(columns: dict[str, object], row: Row, rules: ValueRules, read: Texts) -> None:
    """Without its scale a decimal cannot be read, and as a text it would pass for a class."""
    outcomes = (row.prediction, row.label) if rules.is_regression else (row.prediction,)
    numeric = [read.get(code) for code in outcomes] if expects_numbers(rules) else []
    for name, value in columns.items():
        if not isinstance(value, str) or name in rules.categorical or value not in read.values():
            continue
        if looks_like_decimal(value, value in numeric and value not in _class_names(rules)):
            raise Refusal(
                "value",
                f"The column {name[:50]!r} holds {value!r}, which looks like a decimal in base64 without its "
                "schema. Set decimal.handling.mode=double on the connector, or schemas.enable=true on its "
                "converter. If it is a text, put it in `categorical`.",
            )


def _class_names(rules: ValueRules) -> Iterable[str]:
    names: Texts = {}
    rules.predictions(np.zeros(0), names)
    return names.values()


def expects_numbers(rules: ValueRules) -> bool:
    return rules.is_regression or rules.threshold is not None


def _subscriptions(feeds: Iterable[Feed]) -> list[Subscription]:
    by_model: dict[str | None, list[Feed]] = defaultdict(list)
    for feed in feeds:
        by_model[feed.model].append(feed)
    # Models that the config does not name are read as `defaults` says, or else like the topic's first model.
    stand_in = None if None in by_model else next(iter(by_model))
    subscriptions: dict[str, Subscription] = {}
    for model, own in by_model.items():
        # A kind with a feed of its own on this topic is not taken a second time from inside a prediction.
        inline = [kind for kind in KINDS if all(feed.kind != kind for feed in own)]
        for source, kinds in _by_source(own):
            key = repr((source, kinds, inline if "predictions" in kinds else ()))
            if key not in subscriptions:
                subscriptions[key] = Subscription(Reading(source, kinds, inline))
            if model is not None:
                subscriptions[key].models.append(model)
            subscriptions[key].takes_others |= model == stand_in
    return list(subscriptions.values())


def _by_source(feeds: list[Feed]) -> list[tuple[SourceConfig, list[Kind]]]:
    groups: dict[str, tuple[SourceConfig, list[Kind]]] = {}
    for feed in feeds:
        source = SourceConfig(**vars(feed.source) | {"topic": None})
        groups.setdefault(repr(source), (source, []))[1].append(feed.kind)
    return list(groups.values())
