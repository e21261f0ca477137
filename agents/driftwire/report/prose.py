"""The report's sentences, as HTML. Every text that came from a user is escaped here."""

from collections.abc import Iterator
from datetime import datetime
from html import escape
from itertools import chain
from zoneinfo import ZoneInfo

from driftwire.monitor.detectors.registry import LABELS
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.wording import calendar_known, moment, percent, short, title
from driftwire.report.recorder import IncidentRecord, ModelRecord, Recorder
from driftwire.text import counted
from driftwire.values import from_datetime

_LONGEST_SENTENCE = 400
_MOST_NAMES = 5
_MOST_NOTES = 20
_KEY = (
    '<span class="key"><i></i> alarm <i class="began"></i> change began <i class="warn"></i> warning</span>'
)
_FAULTLESS_JOINS = ("joined", "label_first")


def sentence(text: str) -> str:
    clipped = text if len(text) <= _LONGEST_SENTENCE else text[: _LONGEST_SENTENCE - 1] + "…"
    return escape(clipped if clipped.endswith((".", "…")) else clipped + ".")


def name(text: str) -> str:
    return escape(short(text))


def verdict(recorder: Recorder) -> str:
    """Red only while a model is degraded, and green only if nothing was found and nothing was unseen."""
    counts, watched = recorder.counts, sum(recorder.is_watched.values())
    degraded = sorted(chain(*recorder.degraded.values()), key=lambda one: one.segment is not None)
    blind = list(chain(*recorder.blind.values()))
    harmed = [one.drifts[0].model for one in recorder.incidents.values() if one.is_harm]
    found = f"Drift found: {counted(counts['incidents'], 'incident')}"
    mood, lines = "warn", []
    if degraded:
        mood, headline = "bad", f"Degraded: {_names([title(model) for model in recorder.degraded])}"
        lines += [f"{found}."] if counts["incidents"] else []
    elif counts["incidents"]:
        headline = found
        if harmed:
            lines.append(
                f"There was harm to {_names([*map(title, harmed)])}, and it had ended by the last record."
            )
        elif recorder.measures_harm:
            lines.append("No measure of performance showed harm.")
        else:
            lines.append("Whether it does harm is not known, as no performance could be measured.")
    elif blind:
        headline = "No verdict"
    elif watched:
        mood, headline = "warn" if counts["faults"] or counts["creeps"] else "good", "No drift found"
        lines.append(f"No detector of the {counted(watched, 'model')} watched saw a change worth reporting.")
    else:
        headline = "No verdict yet"
        lines.append("No detector finished warming up. Give it more records, or a shorter reference period.")
    harm = _bullets([one.summary for one in degraded], "harm")
    unseen = _bullets([f"{spot.summary}; {spot.remedy}" for spot in blind], "unseen")
    text = " ".join([*lines, *_circumstances(recorder)])
    return f'<section class="verdict {mood}"><h1>{headline}</h1>{harm}<p>{text}</p>{unseen}</section>'


def _circumstances(recorder: Recorder) -> Iterator[str]:
    counts = recorder.counts
    if incidents := [one for one in recorder.incidents.values() if one.drifts[0].detector != "input"]:
        began = min(event.change_time for incident in incidents for event in incident.drifts)
        if len(recorder.is_watched) != 1:
            yield f"The drift affects {_names([incident.drifts[0].model for incident in incidents])}."
        yield f"The earliest change began at {_when(began)}."
    if counts["creeps"]:
        yield f"There {_were(counts['creeps'], 'warning')} of a feature creeping towards its limit."
    if counts["faults"]:
        yield f"There {_were(counts['faults'], 'fault')} in the feed itself."
    waiting = [model for model, is_watched in recorder.is_watched.items() if not is_watched]
    if 0 < len(waiting) < len(recorder.is_watched):
        yield f"Still warming up, so not judged: {_names(waiting)}."


def _bullets(sentences: list[str], kind: str, most: int = _MOST_NAMES) -> str:
    more = len(sentences) - most
    items = [*map(sentence, sentences[:most]), *[f"And {more:,} more."] * (more > 0)]
    return f'<ul class="{kind}">{"".join(f"<li>{item}</li>" for item in items)}</ul>' if items else ""


def findings(recorder: Recorder, most: int) -> str:
    """Harm, then the other incidents and the creep warnings, each in the order in which they were raised."""
    lasting = {one.since for one in chain(*recorder.degraded.values())}
    cards = [
        (not one.is_harm, one.drifts[0].time, _incident(one, lasting)) for one in recorder.incidents.values()
    ]
    for event in recorder.creeps:
        head = _head("warn", "Forecast", event.model, f"warned at {_when(event.time)}")
        cards.append((True, event.time, f'<li class="warn">{head}<p>{sentence(event.summary)}</p></li>'))
    listed = [card for *_, card in sorted(cards, key=lambda card: card[:2])[:most]]
    if not listed:
        return ""
    left_out = sum(recorder.counts[kind] for kind in ("incidents", "faults", "creeps")) - len(listed)
    more = f'<p class="lead">And {left_out:,} more, which are among the events.</p>' if left_out else ""
    return f'<h2>What happened</h2><ol class="findings">{"".join(listed)}</ol>{more}'


def model_heading(record: ModelRecord) -> str:
    status, times = record.status, record.series.times
    facts = [escape(status.task)] if status.task else []
    if len(times):
        facts.append(f"{_when(int(times[0]))} to {_when(int(times[-1]))}")
    phases = "".join(_phase(detector, phase) for detector, phase in status.phases.items())
    phases = ('<span class="tag bad">degraded</span>' if status.degraded else "") + phases
    key = _KEY if record.alarms else ""
    return f'<h2>Model {name(status.model)}</h2><p class="lead">{" · ".join(facts)} {phases}{key}</p>'


def quality_table(status: ModelStatus) -> str:
    cells = "".join(
        f"<div><dt>{what}</dt><dd>{count:,}</dd></div>" for what, count in _tallies(status) if count
    )
    notes = [f"{short(feature)} is not watched: {reason}" for feature, reason in status.unwatched.items()]
    notes += [f"{short(name)} only tells the time, which is no drift" for name in status.time_features]
    if status.calendar is not None:
        notes.insert(0, f"The calendar {calendar_known(status.calendar)}")
    if status.sample_rate < 1:
        notes.insert(0, f"At the cap on waiting predictions, {percent(status.sample_rate)} of them were held")
    return (f'<dl class="tallies">{cells}</dl>' if cells else "") + _bullets(notes, "notes", _MOST_NOTES)


def _tallies(status: ModelStatus) -> Iterator[tuple[str, int]]:
    yield from ((escape(kind), count) for kind, count in status.records.items())
    yield "labels joined", status.joins.get("joined", 0)
    for outcome, count in status.joins.items():
        if outcome not in _FAULTLESS_JOINS:
            yield escape(outcome.replace("_", " ")), count
    yield "waiting for a label", status.waiting
    yield from ((f"{escape(kind)} times", count) for kind, count in status.odd_times.items())
    yield "missing values", sum(status.missing.values())


def _incident(incident: IncidentRecord, lasting: set[int]) -> str:
    """`lasting` has the start of each degradation that has not ended."""
    first = incident.drifts[0]
    # A change for the worse leads, even where a shift in the inputs was seen sooner.
    main, *others = sorted(incident.drifts, key=lambda event: not event.worse)
    state = "still open at the end"
    if incident.ending:
        level = "settled at a new level" if incident.stayed else "back to normal"
        state = f"{level} by {_when(incident.ending.time)}"
    events = [*incident.drifts, *filter(None, [incident.ending])]
    starts = (event.details["degraded"]["since"] for event in events if "degraded" in event.details)
    if any(from_datetime(datetime.fromisoformat(start)) in lasting for start in starts):
        state = f"{state.replace('back to normal', 'partly back')} · still degraded"
    mood, kind = (
        ("bad", "Harm") if incident.is_harm else ("warn", "Feed" if first.detector == "input" else "Drift")
    )
    head = _head(mood, kind, first.model, f"raised at {_when(first.time)} · {state}")
    rest = [sentence(event.summary) for event in others]
    if incident.is_harm and incident.outcome:
        rest.append(sentence(incident.outcome.summary))
    if incident.unlisted:
        rest.append(f"And {counted(incident.unlisted, 'more alarm')}.")
    if len(incident.moved_features) > 1:
        rest.append(f"The features that moved most: {_names(incident.moved_features)}.")
    items = f"<ul>{''.join(f'<li>{line}</li>' for line in rest)}</ul>" if rest else ""
    return f'<li class="{mood}">{head}<p>{sentence(main.summary)}</p>{items}</li>'


def _head(mood: str, kind: str, model: str, when: str) -> str:
    return f'<header><span class="tag {mood}">{kind}</span> <b>{name(model)}</b> · {when}</header>'


def _phase(detector: str, phase: str) -> str:
    mood = "good" if phase == "watching" else "warn"
    return f'<span class="tag {mood}">{LABELS.get(detector, detector)}: {phase.replace("_", " ")}</span>'


def _were(count: int, noun: str) -> str:
    return f"{'was' if count == 1 else 'were'} {counted(count, noun)}"


def _names(names: list[str]) -> str:
    distinct = list(dict.fromkeys(names))
    shown = [f"<b>{name(text)}</b>" for text in distinct[:_MOST_NAMES]]
    if len(distinct) > _MOST_NAMES:
        shown.append(f"{len(distinct) - _MOST_NAMES:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _when(time: datetime | int) -> str:
    return moment(time if isinstance(time, int) else from_datetime(time), 1, ZoneInfo("UTC"))
