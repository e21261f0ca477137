"""What a person reads after a replay: how the files were understood, and what was found."""

from collections import Counter
from collections.abc import Iterable, Iterator

from driftwire.events import Event
from driftwire.formats.files import History
from driftwire.formats.files.columns import ROLES
from driftwire.formats.files.part import Part
from driftwire.monitor.condition import is_notice_of_blindness, urgency
from driftwire.monitor.detectors.registry import LABELS
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.wording import calendar_known, percent
from driftwire.text import counted
from driftwire.values import ROW_CLOCK_END, to_datetime

_MOST_NAMES = 12
_MOST_MODELS = 20
_MOST_INCIDENTS = 10
_MOST_OF_AN_INCIDENT = 5
_PHASES = {
    "watching": "watching",
    "drifted": "drifted at the end",
    "warming_up": "still warming up at the end",
    "needs_labels": "needs labels",
    "blind": "blind",
}
_JOINS = {
    "duplicate_prediction": "predictions repeated an id and were passed over (to keep them: --id '')",
    "duplicate_label": "labels were repeats",
    "duplicate_features": "feature vectors were repeats",
    "corrected_label": "labels corrected an earlier one",
    "late_label": "labels came after label_wait",
    "unmatched_label": "labels had no prediction",
    "defaulted": "predictions took the default label",
    "dropped": "predictions were dropped at limits.held_predictions",
    "unsampled_label": "labels were for predictions outside the sample",
    "unwatched": "rows were left out of a sample of those that share one time",
    "missing_prediction": "predictions were missing values",
    "missing_label": "labels were missing values",
}


class Findings:
    """The count of a run's events, and the first few sentences."""

    def __init__(self) -> None:
        self.kinds: Counter[str] = Counter()
        self._drifts: Counter[str] = Counter()
        self._first: dict[str, list[str]] = {}
        self._harmful: set[str] = set()

    def add(self, event: Event) -> None:
        if is_notice_of_blindness(event):
            return
        self.kinds[event.kind] += 1
        is_harm = "degraded" in event.details
        if is_harm:
            self._harmful.add(event.incident)
        if event.kind == "drift":
            self._drifts[event.incident] += 1
            # However many harmless incidents came first, harm is listed.
            if (len(self._harmful) - 1 if is_harm else len(self._first)) < _MOST_INCIDENTS:
                self._first.setdefault(event.incident, [])
            if event.incident in self._first and self._drifts[event.incident] <= _MOST_OF_AN_INCIDENT:
                self._first[event.incident].append(event.summary)

    def lines(self, statuses: list[ModelStatus]) -> Iterator[str]:
        """Harm, then the incidents, then what could not be seen."""
        degraded = [one for status in statuses for one in status.degraded]
        blind = [spot for status in statuses for spot in status.blind]
        degraded.sort(key=lambda one: one.segment is not None)
        yield from _first_few([f"Degraded at the end: {one.summary}." for one in degraded])
        if self._harmful and not degraded:
            yield "There was harm, and it had ended by the last row."
        warnings = f" and {counted(self.kinds['warning'], 'warning')}" if self.kinds["warning"] else ""
        if self._drifts:
            drifts = counted(self.kinds["drift"], "drift event")
            yield f"Drift: {counted(len(self._drifts), 'incident')}, with {drifts}{warnings}."
            yield from self._incidents()
        elif not blind and not degraded:
            if any({"watching", "drifted"} & set(status.phases.values()) for status in statuses):
                yield f"No drift found{warnings.replace(' and', ', but')}."
            else:
                yield "No verdict: no detector finished warming up. Give more rows, or a smaller --reference."
        yield from _first_few([f"No verdict: {spot.summary}; {spot.remedy}." for spot in blind])

    def _incidents(self) -> Iterator[str]:
        listed = sorted(self._first, key=lambda incident: incident not in self._harmful)[:_MOST_INCIDENTS]
        for number, incident in enumerate(listed, 1):
            first, *others = self._first[incident]
            more = self._drifts[incident] - 1 - len(others)
            yield f"{number:>3}. {first}"
            yield from (f"     {line}" for line in others + [f"and {more:,} more"] * (more > 0))
        if len(self._drifts) > len(listed):
            yield f"And {counted(len(self._drifts) - len(listed), 'more incident')}."


def _first_few(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_INCIDENTS
    return lines[:_MOST_INCIDENTS] + [f"And {more:,} more like these."] * (more > 0)


def file_lines(history: History) -> Iterator[str]:
    for part in history.parts:
        yield f"{part.remarks.name}: {counted(part.rows, 'row')}, {part.understanding.format}{_span(part)}"
        yield f"  {_columns(part)}"
        yield from (f"  {note}" for note in history.notes(part))


def file_sentences(history: History) -> list[str]:
    """As `file_lines`, but each stands alone."""
    return [
        f"{part.remarks.name}: {sentence}"
        for part in history.parts
        for sentence in (f"{counted(part.rows, 'row')}. {_columns(part)}", *history.notes(part))
    ]


def _span(part: Part) -> str:
    if part.latest < ROW_CLOCK_END:
        return ""
    first, last = (to_datetime(time).isoformat(" ", "minutes")[:16] for time in (part.earliest, part.latest))
    return f", from {first} to {last} UTC"


def _columns(part: Part) -> str:
    roles, features = part.understanding.roles, part.understanding.features
    found = [role if roles[role] == role else f"{role} = {roles[role]}" for role in ROLES if role in roles]
    if features:
        found.append(f"{counted(len(features), 'feature')} ({_few(features)})")
    return f"Columns: {', '.join(found) or 'as the config says'}."


def _few(names: Iterable[str]) -> str:
    every = list(names)
    more = f" and {len(every) - _MOST_NAMES:,} more" if len(every) > _MOST_NAMES else ""
    return ", ".join(every[:_MOST_NAMES]) + more


def model_lines(statuses: list[ModelStatus], history: History) -> Iterator[str]:
    for status in _listed(statuses):
        inferred = (
            " (inferred; --task overrides)" if history.models.config.model(status.model).task is None else ""
        )
        task = f"{status.task}{inferred}" if status.task else "no task, so the inputs alone were watched"
        yield f"Model {status.model}: {task}{'; degraded' if status.degraded else ''}"
        yield f"  {_records(status)}"
        for phase, words in _PHASES.items():
            if names := [LABELS.get(name, name) for name, own in status.phases.items() if own == phase]:
                yield f"  {words.capitalize()}: {', '.join(names)}."
        by_reason: dict[str, list[str]] = {}
        for feature, reason in status.unwatched.items():
            by_reason.setdefault(reason, []).append(feature)
        yield from (
            f"  Not watched: {_few(names)} ({reason})."
            for reason, names in list(by_reason.items())[:_MOST_NAMES]
        )
        if status.calendar is not None:
            yield f"  The calendar {calendar_known(status.calendar)}."
        if status.time_features:
            yield f"  These only tell the time, which is no drift: {_few(status.time_features)}."
        if status.sample_rate < 1:
            yield f"  At limits.held_predictions, it held {percent(status.sample_rate)} of the predictions."
        yield from (
            f"  {status.joins[key]:,} {words}." for key, words in _JOINS.items() if status.joins.get(key)
        )
        if missing := sorted((item for item in status.missing.items() if item[1]), key=lambda item: -item[1]):
            vectors = max(status.records["features"], 1)
            yield f"  Missing values: {_few(f'{name} {count / vectors:.1%}' for name, count in missing)}."
    if len(statuses) > _MOST_MODELS:
        yield f"And {counted(len(statuses) - _MOST_MODELS, 'more model')}."


def _listed(statuses: list[ModelStatus]) -> list[ModelStatus]:
    return statuses if len(statuses) <= _MOST_MODELS else sorted(statuses, key=urgency)[:_MOST_MODELS]


def _records(status: ModelStatus) -> str:
    records = status.records
    nouns = {"predictions": "prediction", "labels": "label", "features": "feature vector"}
    sentence = ", ".join(counted(records[key], noun) for key, noun in nouns.items() if records[key])
    if records["predictions"] and records["labels"]:
        pairs = status.joins["joined"]
        sentence += f"; {pairs:,} of the labels joined a prediction"
        if not pairs:
            sentence += ". Check that the ids, and the models' names, are the same in both"
    return f"{sentence or 'No usable values'}."
