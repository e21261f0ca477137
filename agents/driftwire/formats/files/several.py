"""A batch's vectors, and its predictions and labels of several items, read by the worker's own rules."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftwire.extras import Extras, Packed, column_of, pack, pack_vectors
from driftwire.formats.files.columns import Columns
from driftwire.formats.files.lists import packed_vectors, rebuilt
from driftwire.formats.files.models import Models
from driftwire.formats.files.remarks import Remarks
from driftwire.formats.files.table import Batch
from driftwire.formats.outputs import class_and_score
from driftwire.formats.rules import Texts, ValueRules, unwrapped
from driftwire.values import TEXT_FLOOR, Bools, Floats, is_text

ReadColumn = Callable[[Batch, str, Texts], Floats]


class Several:
    """For one batch."""

    def __init__(
        self, batch: Batch, model: NDArray[np.int32], models: Models, read: ReadColumn, remarks: Remarks
    ) -> None:
        self._batch, self._read, self._remarks = batch, read, remarks
        self._model, self._models = model.tolist(), models
        self._extras: dict[int, Extras] = {}
        self.has_vectors: Bools = np.zeros(len(model), bool)

    def values(self, columns: Columns, role: str) -> Iterator[tuple[int, ValueRules, Any]]:
        """Each row that has a list or an object in this role."""
        if role not in columns.parts:
            return
        outer, inner = columns.parts[role]
        whole = self._batch.lists.get(outer)
        given = self._fields(inner) if whole is None else enumerate(whole.to_pylist())
        for row, value in given:
            if value is not None:
                yield row, self._models.rules(self._model[row]), value

    def _fields(self, names: dict[str, str]) -> Iterator[tuple[int, Any]]:
        texts = Texts()
        codes = np.column_stack([self._read(self._batch, name, texts) for name in names.values()])
        for row in np.flatnonzero(~np.isnan(codes).all(axis=1)).tolist():
            cells = zip(names, codes[row].tolist(), strict=True)
            yield row, rebuilt({k: texts[c] if c >= TEXT_FLOOR else c for k, c in cells if not math.isnan(c)})

    def take_predictions(self, columns: Columns, predictions: Floats, scores: Floats, texts: Texts) -> None:
        """Give each row single values that its model's rules turn into the same class and score."""
        for row, rules, given in self.values(columns, "prediction"):
            try:
                code, score = rules.scored_prediction(given, float(scores[row]), True, texts)
                if rules.threshold is not None:
                    code = _before_cut(rules, given, code, texts)
                if items := rules.prediction_items(given):
                    self._of(row).prediction = items
            except ValueError as error:
                raise self._remarks.error(f"the prediction {error}", self._batch.lines[row]) from None
            predictions[row], scores[row] = code, score

    def take_labels(self, columns: Columns, labels: Floats, texts: Texts) -> None:
        for row, rules, given in self.values(columns, "label"):
            try:
                labels[row] = rules.label_as_sent(given, texts)
            except ValueError as error:
                raise self._remarks.error(f"the label {error}", self._batch.lines[row]) from None
            if items := rules.label_items(given):
                self._of(row).label = items

    def take_vectors(self, columns: Columns) -> None:
        vectors = {name: packed_vectors(self._batch.lists[own]) for name, own in columns.vectors.items()}
        for name, members in columns.gathered.items():
            matrix = np.column_stack([self._read(self._batch, member, {}) for member in members])
            matrix[is_text(matrix)] = np.nan
            is_blank = np.all(np.isnan(matrix), axis=1)
            vectors[name] = [
                None if no else one for one, no in zip(pack_vectors(matrix), is_blank, strict=True)
            ]
        for name, packed in vectors.items():
            for row, vector in enumerate(packed):
                if vector is not None and name not in self._models.rules(self._model[row]).ignored:
                    self._of(row).vectors[name] = vector
                    self.has_vectors[row] = True

    def packed(self, ids: Callable[[], list[str | None]]) -> Packed | None:
        if not self._extras:
            return None
        texts = ids() if self.has_vectors.any() else []
        for row, extras in self._extras.items() if texts else ():
            extras.id = texts[row]
        rows = map(self._extras.get, range(len(self._model)))
        return column_of((pack(extras) if extras else None for extras in rows), len(self._model))

    def _of(self, row: int) -> Extras:
        return self._extras.get(row) or self._extras.setdefault(row, Extras())


def _before_cut(rules: ValueRules, given: Any, code: float, texts: Texts) -> float:
    """The rules will cut the value again. A probability of 0 or 1 must not pass for a missing value."""
    value = unwrapped(given)
    if isinstance(value, dict) and (pair := class_and_score(value)):
        value = pair[0]
    if not isinstance(value, list | dict):
        return rules.code(value, texts)
    score = rules.scored_prediction(value, None, False, texts)[1]
    if math.isnan(score):
        return code
    return math.nextafter(score, 0.5) if math.isnan(rules.code(score, texts)) else score
