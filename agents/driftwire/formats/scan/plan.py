"""Where each field of each row lies among the tokens of a template's messages."""

import copy
from typing import Any, NamedTuple

import numpy as np

from driftwire.formats import outputs
from driftwire.formats.fields import ABSENT, Fields
from driftwire.formats.messages import Refusal
from driftwire.formats.reading import Reading, segment_value
from driftwire.formats.rules import ValueRules, unwrapped
from driftwire.formats.scan.templates import TokenSlot
from driftwire.formats.scan.tokens import NO_ADDRESS
from driftwire.formats.vectors import Vector, VectorRules
from driftwire.values import Bools, Ints

# The columns of `Plan.fields`. These hold addresses:
ID, ALIAS, ROW, TIME, PREDICTION, SCORE, LABEL, MUST_BE_NULL, MUST_BE_SET, PASSED_IF_NULL = range(10)
# These hold numbers. `ID_SUFFIX` is the n of `id#n`, and `LAYOUT` indexes `Plan.layouts`.
OUTCOME, IS_LONE_LABEL, ID_SUFFIX, ALIAS_SUFFIX, LAYOUT, WIDTH, SEGMENTS = range(10, 17)
"""The addresses of the segments come last."""
READ, PASSED_OVER, OF_ANOTHER_KIND = range(3)
"""A row's `OUTCOME`."""

Classes = tuple[str, ...] | int
"""The names of a set of probabilities, or their number if they come in a list; 0 for a single value."""


class Form(NamedTuple):
    """The parts of a row that are no single value. Rows of one form are gathered together."""

    prediction: Classes = 0
    score: Classes = 0
    vectors: tuple[tuple[str, int], ...] = ()
    """Each one's name and length."""
    is_pair: bool = False
    """The prediction came with its confidence, as in `{class, confidence}`."""


class Plan(NamedTuple):
    form: Form
    fields: Ints
    """One line for each row of a message."""
    layouts: list[list[str]]
    features: Ints
    """The addresses of all rows' features, end to end."""
    categorical: Bools
    """For each of those."""
    matrix: Ints
    """For each row, the addresses of the form's parts in its order."""
    is_untyped: bool

    @property
    def size(self) -> int:
        """Roughly, in bytes."""
        arrays = (self.fields, self.features, self.categorical, self.matrix)
        return 1000 + sum(array.nbytes for array in arrays) + 70 * sum(map(len, self.layouts))


class _UnusualError(Exception):
    pass


class _Row(NamedTuple):
    form: Form | None
    fields: list[int]
    features: dict[str, int] | None = None
    matrix: list[int] | None = None


def model_addresses(fields: Fields, reading: Reading) -> Ints | None:
    """Where each row of a template names its model. None if its messages are for the general reader."""
    if not fields.opened.kinds:
        return np.zeros(0, np.int64)
    try:
        rows = range(fields.count_rows(reading.batch_paths))
        return np.array([_address(fields.first(reading.paths["model"])[0]) for fields.row in rows], np.int64)
    except (Refusal, _UnusualError):
        return None


def plan_for(fields: Fields, reading: Reading, rules: ValueRules) -> Plan | None:
    """Mirrors `Reading.row`. None if the template's messages are for the general reader."""
    rules = copy.copy(rules)
    rules.vectors = _SlotVectors(rules.vectors)
    try:
        rows = [_row(fields, reading, rules) for fields.row in range(fields.count_rows(reading.batch_paths))]
    except (Refusal, _UnusualError):
        return None
    forms = {row.form for row in rows if row.form is not None} or {Form()}
    if len(forms) > 1:
        return None
    layouts: dict[tuple[str, ...], int] = {}
    for row in rows:
        row.fields[LAYOUT] = (
            -1 if row.features is None else layouts.setdefault(tuple(row.features), len(layouts))
        )
        row.fields[WIDTH] = len(row.features or ())
    width = max(len(row.matrix or ()) for row in rows)
    return Plan(
        forms.pop(),
        np.array([row.fields for row in rows], np.int64),
        [list(names) for names in layouts],
        np.array([address for row in rows for address in (row.features or {}).values()], np.int64),
        np.array([name in rules.categorical for row in rows for name in row.features or ()], np.bool_),
        np.array([row.matrix or [NO_ADDRESS] * width for row in rows], np.int64),
        fields.opened.is_untyped,
    )


def _row(fields: Fields, reading: Reading, rules: ValueRules) -> _Row:
    line = [NO_ADDRESS] * (SEGMENTS + len(rules.segments))
    try:
        found = reading.find_kinds(fields)
    except Refusal as refusal:
        if refusal.cause != "absent":
            raise
        found = {}
    if not found:
        line[OUTCOME] = PASSED_OVER if found is None or fields.opened.may_be_empty else OF_ANOTHER_KIND
        return _Row(None, line)

    has_prediction = "predictions" in found
    for column, suffix, name in ((ID, ID_SUFFIX, "id"), (ALIAS, ALIAS_SUFFIX, "alias"))[: 1 + has_prediction]:
        value, path = fields.first(reading.paths[name])
        line[column] = _address(value)
        line[suffix] = fields.row if path and not fields.is_own(path) else 0
    line[ROW] = _address(fields.first(reading.paths["row"])[0])
    line[TIME] = _address(fields.first(reading.paths["time"])[0])
    line[LABEL] = _address(unwrapped(found.get("labels", ABSENT)))
    line[IS_LONE_LABEL] = "labels" in found and not has_prediction

    form, matrix = Form(), list[int]()
    if has_prediction:
        prediction, score = (
            unwrapped(found["predictions"]),
            unwrapped(fields.first(reading.paths["score"])[0]),
        )
        pair = outputs.class_and_score(prediction) if isinstance(prediction, dict) else None
        if pair and (reading.names_score or rules.outputs == "values"):
            raise _UnusualError
        if pair:
            prediction, score = pair[0], unwrapped(pair[1])
        elif isinstance(prediction, list | dict) and not reading.names_score:
            score = ABSENT
        line[PREDICTION], classes = _single_or_several(prediction, matrix)
        line[SCORE], score_classes = _single_or_several(score, matrix)
        form = Form(classes, score_classes, is_pair=bool(pair))

    given = found.get("features")
    # A single value in place of the features is a row of one in a batch, and else an error unless it is null.
    if isinstance(given, TokenSlot):
        is_batch = any(path.is_batch for path in reading.paths["features"])
        line[MUST_BE_SET if is_batch else MUST_BE_NULL] = given.address
        given = given if is_batch else None
    values = reading.feature_values(fields, given, rules)
    line[SEGMENTS:] = [_address(segment_value(key, values, fields)) for key in rules.segments]
    kept = {name: value for name, value in values.items() if name not in rules.ignored}
    vectors: dict[str, Any] = {
        name: value.packed for name, value in kept.items() if isinstance(value, Vector)
    }
    features = {name: _address(value) for name, value in kept.items() if name not in vectors}
    matrix += [address for addresses in vectors.values() for address in addresses]

    if fields.opened.null_is_pending:
        main = found["predictions"] if has_prediction else next(iter(found.values()))
        if isinstance(main, TokenSlot) and len(reading.kinds) == 1:
            line[PASSED_IF_NULL] = main.address
        elif isinstance(main, TokenSlot) and line[MUST_BE_SET] == NO_ADDRESS:
            line[MUST_BE_SET] = main.address
        elif isinstance(main, TokenSlot):
            raise _UnusualError
    form = form._replace(vectors=tuple((name, len(addresses)) for name, addresses in vectors.items()))
    return _Row(form, line, features if kept else None, matrix)


def _address(value: object) -> int:
    if value is ABSENT:
        return NO_ADDRESS
    if not isinstance(value, TokenSlot):
        raise _UnusualError
    return value.address


def _single_or_several(value: object, matrix: list[int]) -> tuple[int, Classes]:
    """Several values go to the end of `matrix`."""
    if not isinstance(value, list | dict) or not value:
        return _address(value), 0
    matrix += map(_address, value.values() if isinstance(value, dict) else value)
    return NO_ADDRESS, tuple(value) if isinstance(value, dict) else len(value)


class _SlotVectors(VectorRules):
    """Gives each `Vector` the addresses of its numbers, in place of their packed form."""

    def __init__(self, rules: VectorRules) -> None:
        vars(self).update(vars(rules))

    def vector(self, name: str, items: list[Any]) -> Vector | None:
        if super().vector(name, _as_zeros(items)) is None:
            return None
        return _vector_of(np.array(items, object).ravel().tolist())

    def gather(self, values: dict[str, object]) -> dict[str, object]:
        values = dict(values)
        for name, members in self.members([n for n in values if type(values[n]) is not Vector]).items():
            values[name] = _vector_of([values.pop(member) for member in members])
        return values


def _as_zeros(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_zeros(item) for item in value]
    return 0.0 if isinstance(value, TokenSlot) else value


def _vector_of(slots: list[object]) -> Vector:
    addresses: Any = [_address(slot) for slot in slots]
    return Vector(addresses)
