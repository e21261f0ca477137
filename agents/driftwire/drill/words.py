"""A drill's outcomes as a person reads them, in a terminal or in the report."""

from collections import Counter
from collections.abc import Iterator, Sequence
from html import escape

from driftwire.drill.outcome import Outcome
from driftwire.monitor.wording import duration, short
from driftwire.text import counted, printable
from driftwire.values import ROW_CLOCK_END, SECOND, from_datetime

_HEADINGS = ("where", "fault", "result", "delay, or why not")
_MOODS = {"missed": "bad", "blind": "warn", "warned": "warn", "found": "good"}
_MOST_IN_A_PAGE = 400


def verdict(outcomes: Sequence[Outcome], drifts: int, planted_row: int) -> str:
    results: Counter[str] = Counter(outcome.result for outcome in outcomes)
    words = {"warned": "only warned of", "blind": "where it cannot see", "missed": "missed"}
    rest = ", ".join(f"{results[result]:,} {phrase}" for result, phrase in words.items() if results[result])
    return (
        f"Found {results['found']:,} of {counted(len(outcomes), 'fault')} planted from row {planted_row:,} on"
        f"{f' ({rest})' if rest else ''}. The untouched rows gave {counted(drifts, 'drift event')}."
    )


def table(outcomes: Sequence[Outcome]) -> Iterator[str]:
    rows = [_HEADINGS, *(tuple(map(printable, cells)) for cells in _rows(outcomes))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def section(outcomes: Sequence[Outcome], drifts: int, planted_row: int) -> str:
    """Misses come first."""
    rows = sorted(_rows(outcomes), key=lambda cells: list(_MOODS).index(cells[2]))
    body = "".join(
        f"<tr><td>{escape(where)}</td><td>{escape(fault)}</td>"
        f'<td><span class="tag {_MOODS[result]}">{result}</span></td><td>{escape(detail)}</td></tr>'
        for where, fault, result, detail in rows[:_MOST_IN_A_PAGE]
    )
    more = f" The first {_MOST_IN_A_PAGE} are listed." if len(rows) > _MOST_IN_A_PAGE else ""
    head = "".join(f"<th>{heading.capitalize()}</th>" for heading in _HEADINGS)
    return (
        f'<h2>Drill</h2><p class="lead">{verdict(outcomes, drifts, planted_row)}{more} '
        "All else on this page shows the untouched rows.</p>"
        f'<table class="drill"><tr>{head}</tr>{body}</table>'
    )


def _rows(outcomes: Sequence[Outcome]) -> Iterator[tuple[str, str, str, str]]:
    names_models = len({outcome.model for outcome in outcomes}) > 1
    for outcome in outcomes:
        where = "(predictions)" if outcome.feature is None else short(outcome.feature)
        detail = "; ".join(filter(None, (_delay(outcome), outcome.reason)))
        model = f"{short(outcome.model)}: " if names_models else ""
        yield model + where, short(outcome.description), outcome.result, detail


def _delay(outcome: Outcome) -> str | None:
    if outcome.delay_records is None or outcome.delay_seconds is None:
        return None
    records = counted(outcome.delay_records, "record")
    if from_datetime(outcome.planted_at) < ROW_CLOCK_END:
        return records
    return f"{records}, {duration(round(outcome.delay_seconds * SECOND))}"
