"""Gathers rows of one form into columns, by the plans of their messages."""

import numpy as np
from xxhash import xxh3_64_intdigest

from driftwire.extras import Extras, Items, column_of, pack, pack_vectors
from driftwire.extras import Packed as PackedExtras
from driftwire.formats.columns import spans
from driftwire.formats.embedded import may_hold_json
from driftwire.formats.rules import Texts, ValueRules
from driftwire.formats.scan import plan as at
from driftwire.formats.scan import probabilities
from driftwire.formats.scan.kernels.kinds import INTEGER, LONG_NUMBER, NULL, ROUNDED
from driftwire.formats.scan.plan import Classes, Plan
from driftwire.formats.scan.tokens import NO_ADDRESS, NO_TIME, Tokens
from driftwire.formats.topic import expects_numbers
from driftwire.formats.wire.database import UNAVAILABLE_TEXTS
from driftwire.log import BLANK_LABEL, BLANK_PREDICTION, NO_LAYOUT, OWN_TIME, Rows
from driftwire.values import NO_ID, TEXT_FLOOR, Bools, Floats, Ints, id_code

_EMPTY_ID = id_code("")
_UNAVAILABLE_IDS = [id_code(text) for text in UNAVAILABLE_TEXTS]


class Gathering:
    """Each element is one row: its `message`, the index of its plan, and its number in the message."""

    def __init__(
        self, tokens: Tokens, message: Ints, plans: list[Plan], plan_of: Ints, row: Ints, rules: ValueRules
    ) -> None:
        self._tokens, self._message, self._plans, self._rules = tokens, message, plans, rules
        self._table: Ints = np.concatenate([plan.fields for plan in plans])
        sizes = np.array([len(plan.fields) for plan in plans])
        self._line: Ints = (np.cumsum(sizes) - sizes)[plan_of] + row
        layouts = np.array([len(plan.layouts) for plan in plans])
        own = self._table[:, at.LAYOUT]
        own += np.where(own == NO_LAYOUT, 0, np.repeat(np.cumsum(layouts) - layouts, sizes))
        self._in_use = [bool(used) for used in np.count_nonzero(self._table, axis=0)]
        self._form = plans[0].form
        self._matrix = np.concatenate([plan.matrix for plan in plans])
        self._matrix_taken = 0
        self._is_untyped = any(plan.is_untyped for plan in plans)
        self._texts: Texts = {}
        self._items: dict[int, Items] = {}
        self.unusual: Bools = np.zeros(len(message), np.bool_)
        """After `rows`: those whose message needs the general reader."""
        self.outcome: Ints = self._column(at.OUTCOME)
        """After `rows`: only those that are `READ` count."""

    def rows(self, arrival: Ints, names_score: bool) -> Rows:
        """Without their models and positions."""
        rules, size = self._rules, len(self._message)
        self.outcome[self._is_null(at.PASSED_IF_NULL)] = at.PASSED_OVER
        if self._in_use[at.MUST_BE_SET]:
            self.unusual |= self._is_null(at.MUST_BE_SET)
            # A row's only feature may be a string that holds several.
            self._single_values(at.MUST_BE_SET)
        if self._in_use[at.MUST_BE_NULL]:
            self.unusual |= self._tokens.kinds[self._locate(at.MUST_BE_NULL)] != NULL

        ids, id_texts = self._ids(at.ID, at.ID_SUFFIX)
        alias = self._ids(at.ALIAS, at.ALIAS_SUFFIX)[0]
        is_lone_label = self._column(at.IS_LONE_LABEL) == 1
        self.unusual |= is_lone_label & (ids == NO_ID)
        times = self._times()
        own_time = times != NO_TIME
        prediction, score = self._predictions(names_score or self._form.is_pair)
        label = self._outcomes(at.LABEL, rules.is_regression)
        segments = np.empty((size, len(rules.segments)))
        for key in range(len(rules.segments)):
            tokens = self._locate(at.SEGMENTS + key)
            self.unusual |= self._tokens.kinds[tokens] == ROUNDED
            segments[:, key] = rules.codes(self._spelled(tokens, self._codes(at.SEGMENTS + key)))

        flags = own_time.astype(np.uint8) * np.uint8(OWN_TIME)
        has_prediction = (self._column(at.PREDICTION) != NO_ADDRESS) | bool(self._form.prediction)
        flags[np.isnan(prediction) & has_prediction] |= BLANK_PREDICTION
        flags[np.isnan(label) & is_lone_label] |= BLANK_LABEL
        return Rows(
            models=[],
            model=np.zeros(size, np.int32),
            position=np.zeros(size, np.int64),
            flags=flags,
            id=ids,
            time=np.where(own_time, times, arrival),
            arrival=arrival,
            prediction=prediction,
            label=rules.labels(label, self._texts),
            segments=segments,
            layouts=[names for plan in self._plans for names in plan.layouts],
            layout=self._column(at.LAYOUT).astype(np.int32),
            values=self._features() if self._in_use[at.WIDTH] else np.zeros(0),
            texts=self._texts,
            score=score,
            alias=np.where(alias == ids, NO_ID, alias),
            extras=self._extras(id_texts) if self._form.vectors or self._items else None,
        )

    def _column(self, column: int) -> Ints:
        return self._table[:, column][self._line]

    def _locate(self, column: int) -> Ints:
        addresses = self._table[:, column]
        is_shared = addresses.min() == addresses.max()
        return self._tokens.locate(self._message, addresses[:1] if is_shared else addresses[self._line])

    def _is_null(self, column: int) -> Bools:
        """False where the column has no address."""
        if not self._in_use[column]:
            return np.zeros(len(self._line), np.bool_)
        is_null: Bools = self._tokens.kinds[self._locate(column)] == NULL
        is_null &= self._column(column) != NO_ADDRESS
        return is_null

    def _codes(self, column: int) -> Floats:
        if not self._in_use[column]:
            return np.full(len(self._line), np.nan)
        codes, unusual = self._tokens.codes(self._locate(column), self._texts, self._is_untyped)
        self.unusual[unusual] = True
        return codes

    def _spelled(self, tokens: Ints, codes: Floats) -> Floats:
        """For segments and categories. `codes` must not have been through the rules."""
        return self._tokens.respell(tokens, codes, lambda value: self._rules.segment(value, self._texts))

    def _single_values(self, column: int) -> Floats:
        """`_codes` of a prediction, a score or a label, which the general reader opens if it is JSON."""
        codes = self._codes(column)
        if self._texts and (is_text := codes >= TEXT_FLOOR).any():
            nested = [code for code in np.unique(codes[is_text]).tolist() if may_hold_json(self._texts[code])]
            self.unusual |= np.isin(codes, nested) if nested else False
        return codes

    def _outcomes(self, column: int, number_expected: bool) -> Floats:
        if not self._in_use[column]:
            return self._codes(column)
        codes = self._single_values(column)
        if self._is_untyped and number_expected:
            self.unusual |= codes >= TEXT_FLOOR
        return self._rules.codes(codes)

    def _times(self) -> Ints:
        if not self._in_use[at.TIME]:
            return np.full(len(self._line), NO_TIME)
        tokens = self._locate(at.TIME)
        times = self._tokens.times(tokens, self._rules.zone)
        self.unusual |= (times == NO_TIME) & (self._tokens.kinds[tokens] != NULL)
        return times

    def _ids(self, column: int, suffix_column: int) -> tuple[Ints, list[bytes]]:
        if not self._in_use[column]:
            return np.full(len(self._line), NO_ID), [b""] * len(self._line)
        texts, unusual = self._tokens.id_texts(self._locate(column))
        self.unusual |= unusual
        if self._in_use[suffix_column] or self._in_use[at.ROW]:
            self.unusual |= _is_unavailable(_id_codes(texts))
            texts = [
                text and text + end for text, end in zip(texts, self._suffixes(suffix_column), strict=True)
            ]
        ids = _id_codes(texts)
        self.unusual |= _is_unavailable(ids)
        ids[ids == _EMPTY_ID] = NO_ID
        return ids, texts

    def _suffixes(self, column: int) -> list[bytes]:
        """The `#n` after each id: the row that the record names, or else its own."""
        own = np.array([b"#%d" % n if n else b"" for n in self._table[:, column].tolist()], object)[
            self._line
        ]
        if not self._in_use[at.ROW]:
            return list(own.tolist())
        named, unusual = self._tokens.id_texts(self._locate(at.ROW))
        self.unusual |= unusual | _is_unavailable(_id_codes(named))
        pairs = zip(named, own.tolist(), strict=True)
        return [b"" if number == b"0" else b"#" + number if number else end for number, end in pairs]

    def _predictions(self, is_named: bool) -> tuple[Floats, Floats]:
        rules, form = self._rules, self._form
        if not (form.prediction or self._in_use[at.PREDICTION]):
            return self._codes(at.PREDICTION), self._codes(at.PREDICTION)
        if not form.prediction:
            given = self._outcomes(at.PREDICTION, expects_numbers(rules))
            return rules.predictions(given, self._texts), rules.scores(given, self._beside(given), is_named)
        given = self._numbers(form.prediction if isinstance(form.prediction, int) else len(form.prediction))
        matrix = np.where(np.abs(given) <= 1, given, np.nan)
        prediction, score = probabilities.predicted(matrix, form.prediction, rules, self._texts)
        others = np.isnan(score) | np.isnan(prediction) | ~probabilities.are_plain(matrix, rules)
        if form.score or self._in_use[at.SCORE]:
            score = rules.codes(self._beside(prediction))
            self.unusual |= others | ~(score < TEXT_FLOOR)
        else:
            for row in np.flatnonzero(others & ~self.unusual & (self.outcome == at.READ)).tolist():
                prediction[row], score[row] = self._several(row, given[row].tolist())
        return prediction, score

    def _several(self, row: int, numbers: list[float]) -> tuple[float, float]:
        """Logits or several outputs go through the rules one by one, but the rest of their row need not."""
        names = self._form.prediction
        value = numbers if isinstance(names, int) else dict(zip(names, numbers, strict=True))
        try:
            found = self._rules.scored_prediction(value, None, False, self._texts)
            if items := self._rules.prediction_items(value):
                self._items[row] = items
        except ValueError:
            self.unusual[row] = True
            return np.nan, np.nan
        return found

    def _beside(self, predictions: Floats) -> Floats:
        if not self._form.score:
            return self._single_values(at.SCORE)
        matrix = self._probabilities(self._form.score)
        scores = probabilities.scores_beside(matrix, self._form.score, predictions, self._rules)
        self.unusual |= np.isnan(scores)
        return scores

    def _probabilities(self, classes: Classes) -> Floats:
        matrix = self._numbers(classes if isinstance(classes, int) else len(classes))
        matrix[~(np.abs(matrix) <= 1)] = np.nan
        self.unusual |= ~probabilities.are_plain(matrix, self._rules)
        return matrix

    def _numbers(self, width: int) -> Floats:
        """The next columns of the plans' matrices."""
        addresses = self._matrix[:, self._matrix_taken : self._matrix_taken + width]
        self._matrix_taken += width
        own = addresses if len(addresses) == 1 else addresses[self._line]
        tokens = self._tokens.locate(self._message[:, None], own)
        kinds, numbers = self._tokens.kinds[tokens], self._tokens.numbers[tokens]
        if kinds.max() > INTEGER:
            is_long = kinds == LONG_NUMBER
            numbers[is_long] = self._tokens.codes(tokens[is_long], {})[0]
            self.unusual |= ((kinds > INTEGER) & ~(is_long & ~np.isnan(numbers))).any(axis=1)
        return numbers

    def _extras(self, id_texts: list[bytes]) -> PackedExtras:
        vectors = {name: pack_vectors(self._numbers(length)) for name, length in self._form.vectors}

        def of_row(row: int) -> bytes | None:
            own = {name: packed[row] for name, packed in vectors.items()}
            text = id_texts[row].decode("utf-8", "surrogatepass") or None
            return pack(Extras(self._items.get(row), None, own, text))

        return column_of(map(of_row, range(len(id_texts))), len(id_texts))

    def _features(self) -> Floats:
        addresses = np.concatenate([plan.features for plan in self._plans])
        own_widths = self._table[:, at.WIDTH]
        widths = own_widths[self._line]
        index: Ints | None = None
        if np.count_nonzero(own_widths) == 1:
            tokens = self._tokens.locate(self._message[widths > 0, None], addresses).ravel()
        else:
            index = spans((np.cumsum(own_widths) - own_widths)[self._line], widths)
            tokens = self._tokens.locate(np.repeat(self._message, widths), addresses[index])
        codes, unusual = self._tokens.codes(tokens, self._texts, self._is_untyped)
        values = self._rules.codes(codes)
        if self._rules.categorical:
            marks = np.concatenate([plan.categorical for plan in self._plans])
            chosen = np.resize(marks, len(values)) if index is None else marks[index]
            spelled = self._rules.codes(self._spelled(tokens[chosen], codes[chosen]))
            values[chosen] = self._rules.categories(spelled, self._texts)
            unusual = np.append(
                unusual, np.flatnonzero(chosen)[self._tokens.kinds[tokens[chosen]] == ROUNDED]
            )
        if len(unusual):
            self.unusual[np.searchsorted(np.cumsum(widths), unusual, "right")] = True
        return values


def _id_codes(texts: list[bytes]) -> Ints:
    return np.fromiter(map(xxh3_64_intdigest, texts), np.uint64, len(texts)).view(np.int64) | 1


def _is_unavailable(ids: Ints) -> Bools:
    found: Bools = np.logical_or.reduce([ids == code for code in _UNAVAILABLE_IDS])
    return found
