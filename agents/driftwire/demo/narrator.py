"""Tells the story: each planted change as it begins, and each event beside its cause."""

from contextlib import AbstractContextManager

from rich.console import Console
from rich.text import Text

from driftwire.demo.story import CHANGES, ROWS_A_DAY, Change, Story
from driftwire.events import Event
from driftwire.text import printable

_MARGIN = 10
_WIDEST = 140


class Narrator:
    def __init__(self, story: Story) -> None:
        self._story = story
        self._console = Console(highlight=False)
        self._console.width = min(self._console.width, _WIDEST) if self._console.is_terminal else _WIDEST
        self._found: dict[Change, Event] = {}
        self._unexplained = 0

    @property
    def found_all(self) -> bool:
        return len(self._found) == len(CHANGES)

    def say(self, text: str = "") -> None:
        self._console.print(Text(text), soft_wrap=True)

    def waiting(self, text: str) -> AbstractContextManager[object]:
        """A spinner on a terminal, and otherwise a line."""
        if not self._console.is_terminal:
            self.say(text)
        return self._console.status(text, spinner="line")

    def rows_sent(self, rows: range) -> None:
        for change in CHANGES:
            if change.row in rows:
                self.say()
                self._entry("PLANTED", "bold cyan", self._story.truth(change), "bold")

    def event(self, event: Event) -> None:
        cause = self._story.cause_of(event)
        text = f"{event.time:%b %d %H:%M}  {event.detector} {event.kind}: {printable(event.summary)}"
        if cause is None:
            self._unexplained += event.kind == "drift"
            self._entry("no cause", "yellow", text, "")
        elif (event.detector, event.kind, event.subject) == (cause.detector, cause.kind, cause.subject) and (
            cause not in self._found
        ):
            self._found[cause] = event
            self._entry("FOUND", "bold green", text, "bold")
        else:
            self._entry("", "dim", text, "dim")

    def verdict(self) -> None:
        self.say()
        for change in CHANGES:
            planted = f"{self._story.names[change.model]}, {change.subject}"
            if event := self._found.get(change):
                began = self._story.time_of(change.row)
                delay = round((event.time - began).total_seconds() / 86_400 * ROWS_A_DAY)
                times = f"planted {began:%b %d %H:%M}, estimated {event.change_time:%b %d %H:%M}"
                self._entry(
                    "found",
                    "green",
                    f"{planted:<20} {event.detector:<7} after {delay:>5,} records; {times}",
                    "",
                )
            else:
                self._entry("MISSED", "bold red", self._story.truth(change), "")
        self.say()
        self.say(
            f"Found {len(self._found)} of {len(CHANGES)} planted changes. "
            f"Drift events with no planted cause: {self._unexplained}."
        )

    def _entry(self, tag: str, tag_style: str, text: str, style: str) -> None:
        first, *rest = Text(text, style).wrap(self._console, self._console.width - _MARGIN)
        for margin, line in ((tag, first), *(("", line) for line in rest)):
            line.rstrip()
            self._console.print(Text.assemble((f"{margin:>{_MARGIN - 2}}  ", tag_style), line))
