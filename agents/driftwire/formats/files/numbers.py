"""Numbers as people and spreadsheets spell them: `1.234,5`, `1 234`, `(12)`, `12-`, `−12`, `12 kg`."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

_DIGITS = r"\d(?:[\d.,' ]*\d)?(?:e[-+]?\d{1,3})?|[.,]\d+"
_SPELLED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<currency>[$€£¥₹])? ?(?P<late_sign>-)?(?P<digits>{_DIGITS})"
    r"(?P<last_sign>-)? ?(?P<unit>[%‰°$€£¥₹]\w?|(?<= )[^\W\d][\w/]{0,7})?(?(open)\))",
    re.IGNORECASE,
)
_WITH_MARK = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d+)?(e.+)?", re.IGNORECASE),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d+)?(e.+)?", re.IGNORECASE),
}
_TYPOGRAPHY = str.maketrans("−–’", "--'")
_LONGEST = 60


class Spelled(NamedTuple):
    readings: dict[str, float]
    """The value under each decimal mark that the text allows."""
    unit: str

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.readings.values())) > 1


def read_spelled(text: str) -> Spelled | None:
    if len(text) > _LONGEST:
        return None
    match = _SPELLED.fullmatch(unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).strip())
    if not match:
        return None
    negative = match["open"] or match["sign"] == "-" or match["late_sign"] or match["last_sign"]
    readings = {}
    for mark, pattern in _WITH_MARK.items():
        if pattern.fullmatch(match["digits"]):
            grouping = "' ." if mark == "," else "' ,"
            number = float(match["digits"].translate(str.maketrans(mark, ".", grouping)))
            readings[mark] = -number if negative else number
    return Spelled(readings, match["currency"] or match["unit"] or "") if readings else None


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The mark that most of the texts which allow only one of them have. None if none tells."""
    votes = {".": 0, ",": 0}
    for text in texts:
        if ("." in text or "," in text) and (spelled := read_spelled(text)) and len(spelled.readings) == 1:
            votes[next(iter(spelled.readings))] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
