"""Everything that was assumed, passed over or refused in one file, so that none of it is silent."""

from dataclasses import dataclass, field

from driftwire.errors import DriftwireError
from driftwire.text import counted

_LONGEST_QUOTE = 60
_MOST_KINDS = 200


class FileError(DriftwireError):
    """A file cannot be read, or can be read in more than one way."""


def quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}...")


@dataclass
class _Tally:
    count: int
    line: int
    example: object
    member: str | None


@dataclass
class Remarks:
    name: str
    unit: str = "line"
    """What positions in this file count."""
    member: str | None = None
    """The file that is being read, if `name` is a folder's."""
    refused: int = 0
    _notes: dict[str, None] = field(default_factory=dict)
    _tallies: dict[tuple[str, str], _Tally] = field(default_factory=dict)

    def note(self, sentence: str) -> None:
        if len(self._notes) < _MOST_KINDS:
            self._notes[sentence] = None

    def tally(self, noun: str, outcome: str, count: int, line: int, example: object) -> None:
        """Count rows or values that met the same fate, and remember the first."""
        self._tallies.setdefault((noun, outcome), _Tally(0, int(line), example, self.member)).count += int(
            count
        )

    def refuse(self, reason: str, count: int, line: int, example: object) -> None:
        self.refused += int(count)
        self.tally("row", f"refused: {reason}", count, line, example)

    def error(self, problem: str, line: int | None = None) -> FileError:
        name = self.member or self.name
        place = name if line is None else f"{name}, {self.unit} {line}"
        return FileError(f"{place}: {problem}")

    def sentences(self) -> list[str]:
        tallies = [
            f"{counted(tally.count, noun)} {outcome} ({'first at ' if tally.count > 1 else ''}"
            f"{f'{tally.member}, ' if tally.member else ''}"
            f"{self.unit} {tally.line}{'' if tally.example is None else f': {quoted(tally.example)}'})."
            for (noun, outcome), tally in self._tallies.items()
        ]
        return [*tallies, *self._notes]
