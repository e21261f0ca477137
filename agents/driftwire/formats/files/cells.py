"""From a column of predictions, labels or feature values to value codes."""

import math
import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from driftwire.config.scalars import exact_spelling, read_scalar
from driftwire.formats.files.numbers import decimal_mark, read_spelled
from driftwire.formats.files.remarks import Remarks, quoted
from driftwire.formats.files.table import distinct, filled, to_bools
from driftwire.formats.rules import Texts, code_of, shown
from driftwire.values import LARGEST_NUMBER, Floats, Ints, text_code

SAMPLE_ROWS = 2000
_FEW_CLASSES = 20
_MOST_SPELLINGS = 200
_PLAIN = {".": r"^-?\d+(\.\d+)?([eE][-+]?\d+)?$", ",": r"^-?\d+(,\d+)?([eE][-+]?\d+)?$"}
# Among numbers these say that there is none. Among texts they may be a class, such as Namibia's code.
_BLANK = re.compile(r"<?n\.?[ad]\.?>?|none|nil|nat|missing|\\n|#[\w/]+[!?]?|[-–—?.]+", re.IGNORECASE)


def sample_texts(column: pa.Array) -> list[str]:
    """The first filled cells of a column of text."""
    texts: list[str] = column.drop_null()[:SAMPLE_ROWS].to_pylist() if column.type == pa.string() else []
    return texts


class Cells:
    """Reads one column. Its first cells tell whether it holds numbers, and how they are spelled."""

    def __init__(
        self, name: str, remarks: Remarks, mark: str | None, settle_mark: Callable[[str, str, int], str]
    ) -> None:
        """`settle_mark(column, value, line)` is asked when only the decimal mark can tell what a value is."""
        self._name, self._remarks, self._mark, self._settle_mark = name, remarks, mark, settle_mark
        self._studied = False
        self._has_numbers = self._only_numbers = self._holds_codes = False
        self._unit = ""
        self._spellings: dict[str, str] = {}

    def codes(self, column: pa.Array, lines: Ints, texts: Texts) -> Floats:
        if column.null_count == len(column):
            return np.full(len(column), np.nan)
        if pa.types.is_temporal(column.type):
            column = column.cast(pa.string())
        if not self._studied:
            self._study(column)
        if column.type != pa.string():
            return _floats(column)
        if self._has_numbers and self._mark != ",":
            try:
                return _floats(column)
            except pa.ArrowInvalid:
                pass
        codes, rest = np.full(len(column), np.nan), filled(column)
        if self._has_numbers:
            column = pc.utf8_trim_whitespace(column)
            plain = to_bools(pc.match_substring_regex(column, _PLAIN[self._mark or "."]))
            codes[plain] = _floats(pc.replace_substring(column.filter(plain), ",", "."))
            rest &= ~plain
        if rest.any():
            codes[rest] = self._one_by_one(column if rest.all() else column.filter(rest), lines[rest], texts)
        return codes

    def exact_codes(self, column: pa.Array, lines: Ints, texts: Texts, markers: list[float]) -> Floats:
        """`codes` for a column of categories or segments, where `1.10` is not 1.1 and `A7` is no dirt."""
        self._holds_codes = True
        codes = self.codes(column, lines, texts)
        if column.type != pa.string() and not pa.types.is_integer(column.type):
            return codes
        values, places = distinct(column.cast(pa.string()))
        exact = np.full(len(values) + 1, np.nan)
        for place, spelling in enumerate(map(exact_spelling, values)):
            # With a decimal comma, a point groups thousands.
            if spelling and float(spelling) not in markers and not (self._mark == "," and "." in spelling):
                exact[place] = code = text_code(spelling)
                texts[code] = shown(spelling)
        return np.where(np.isnan(exact[places]), codes, exact[places])

    def _study(self, column: pa.Array) -> None:
        sample = column.drop_null()[:SAMPLE_ROWS]
        try:
            numbers = _floats(sample).tolist()
            words = 0
        except pa.ArrowInvalid:
            numbers, words = self._study_spelling(sample.to_pylist())
        numbers = [number for number in numbers if not math.isnan(number)]
        self._studied = bool(numbers or words)
        self._has_numbers = len(numbers) > words
        # Classes such as 1, 2 and "other" may mix; a word among measurements is dirt.
        is_measured = len(set(numbers)) > _FEW_CLASSES or not all(map(float.is_integer, numbers))
        self._only_numbers = self._has_numbers and is_measured and not self._holds_codes
        if self._has_numbers and self._mark == "," and column.type == pa.string():
            self._remarks.note("Numbers were read with a decimal comma.")

    def _study_spelling(self, sample: list[str]) -> tuple[list[float], int]:
        """The numbers in a sample, roughly, and how many cells are words."""
        numbers, units, words = [], set(), 0
        for text in sample:
            if spelled := read_spelled(text):
                numbers.append(min(spelled.readings.values(), key=abs))
                units.add(spelled.unit)
            elif isinstance(scalar := read_scalar(text), float):
                numbers.append(scalar)
            elif not _BLANK.fullmatch(scalar):
                words += 1
        if len(units - {""}) > 1:
            self._remarks.note(f"{quoted(self._name)} mixes units, so its values were read as text.")
            return [], len(sample)
        if len(numbers) > words and (unit := max(units, default="")):
            self._unit = unit
            self._remarks.note(f"{quoted(self._name)} was read as numbers, without its unit {quoted(unit)}.")
        return numbers, words

    def _one_by_one(self, column: pa.Array, lines: Ints, texts: Texts) -> Floats:
        values, places = distinct(column)
        first_lines = lines[np.unique(places, return_index=True)[1]]
        counts = np.bincount(places)
        codes = np.empty(len(values))
        for place, (value, line) in enumerate(zip(values, first_lines.tolist(), strict=True)):
            scalar = self._scalar(value, line)
            if isinstance(scalar, str):
                scalar = self._word(scalar, int(counts[place]), line, texts)
            codes[place] = scalar
        return codes[places]

    def _scalar(self, value: str, line: int) -> float | str:
        spelled = read_spelled(value) if self._has_numbers else None
        if spelled is None or spelled.unit not in ("", self._unit):
            return read_scalar(value.strip("\0"))
        if not spelled.is_ambiguous:
            return read_scalar(next(iter(spelled.readings.values())))
        self._mark = self._mark or self._settle_mark(self._name, value, line)
        return spelled.readings[self._mark]

    def _word(self, word: str, count: int, line: int, texts: Texts) -> float:
        name = quoted(self._name)
        if not self._has_numbers:
            if not self._studied and _BLANK.fullmatch(word):
                return math.nan
            self._compare_spelling(word)
        elif self._only_numbers or _BLANK.fullmatch(word):
            self._remarks.tally("value", f"of {name} read as missing: not a number", count, line, word)
            return math.nan
        else:
            self._remarks.tally("value", f"of {name} kept as text among numbers", count, line, word)
        return code_of(word, texts)

    def _compare_spelling(self, word: str) -> None:
        if len(self._spellings) < _MOST_SPELLINGS:
            note_near_twin(word, self._spellings, quoted(self._name), self._remarks)


def note_near_twin(word: str, seen: dict[str, str], where: str, remarks: Remarks) -> None:
    """The worker tells `Spam` from `spam.`, so they stay apart here too, but not unremarked."""
    twin = seen.setdefault(unicodedata.normalize("NFKC", word).casefold().rstrip("."), word)
    if twin != word:
        remarks.note(f"{where} has both {quoted(twin)} and {quoted(word)}, which count as different values.")


def marks_of(columns: dict[str, pa.Array]) -> dict[str, str]:
    """The decimal mark of each column whose first cells tell it."""
    marks = {name: decimal_mark(sample_texts(column)[:200]) for name, column in columns.items()}
    return {name: mark for name, mark in marks.items() if mark}


def _floats(column: pa.Array) -> Floats:
    numbers = pc.cast(column, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return np.where(np.abs(numbers) <= LARGEST_NUMBER, numbers + 0.0, np.nan)
