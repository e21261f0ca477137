"""Events, forecasts and dead letters as one line each, for people. No control character gets through."""

from datetime import UTC, datetime

from driftwire.events import Event
from driftwire.monitor.forecast.message import Forecast
from driftwire.text import printable
from driftwire.values import ROW_CLOCK_END, from_datetime

_LONGEST_RECORD = 200
_UNITS = ((86_400, "d"), (3600, "h"), (60, "min"))


def event_line(event: Event) -> str:
    when = _clock(event.time) if from_datetime(event.time) >= ROW_CLOCK_END else f"record {event.index:,}"
    where = event.model if event.segment is None else f"{event.model} [{event.segment}]"
    return printable(f"{when}  {event.kind.upper():<7}  {event.detector:<7}  {where}: {event.summary}")


def forecast_line(forecast: Forecast) -> str:
    now, far = forecast.horizons[0], forecast.horizons[-1]
    ranges = [
        f"{q['0.5']:.4g} (90% from {q['0.05']:.4g} to {q['0.95']:.4g})"
        for q in (now.quantiles, far.quantiles)
    ]
    size, unit = next(((size, unit) for size, unit in _UNITS if far.seconds >= 2 * size), (1, "s"))
    outlook = "no trend" if forecast.method == "static" else f"in {far.seconds / size:.0f} {unit} {ranges[1]}"
    breach = f"; past its limit by {_clock(forecast.breach.time)}" if forecast.breach else ""
    subject = f"{forecast.model}: median of {forecast.feature}"
    return printable(f"{_clock(forecast.time)}  {subject} now {ranges[0]}; {outlook}{breach}")


def dead_letter_line(time: datetime, headers: dict[str, str], value: bytes) -> str:
    shown = value[:_LONGEST_RECORD].decode("utf-8", "backslashreplace")
    more = "..." if len(value) > _LONGEST_RECORD else ""
    topic, partition, offset, reason = (
        headers[f"driftwire.{name}"] for name in ("topic", "partition", "offset", "reason")
    )
    return printable(f"{_clock(time)}  {topic}[{partition}] offset {offset}: {reason}  {shown}{more}")


def _clock(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S}Z"
