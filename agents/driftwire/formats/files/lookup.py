"""Finds columns by name, whatever their letter case and spacing."""

import re
from collections.abc import Iterable

from driftwire.config.paths import Path
from driftwire.formats.files.remarks import Remarks, quoted
from driftwire.formats.files.table import name_key
from driftwire.values import is_within

_BEFORE_STEP = re.compile(r"(?=[.\[])")


def column_name(path: str) -> str:
    """The column into which the field at a path is flattened."""
    try:
        steps = Path(path).steps
    except ValueError:
        return path
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps).removeprefix(".")


class Lookup:
    """The columns of a batch that have no role yet. The names that were asked for and found go in `found`."""

    def __init__(self, names: Iterable[str], found: set[str], remarks: Remarks) -> None:
        self._free = {name: name_key(name) for name in names}
        self._found, self._remarks = found, remarks

    def free(self) -> list[str]:
        return list(self._free)

    def peek(self, wanted: str) -> str | None:
        key = name_key(wanted)
        names = [wanted] if wanted in self._free else [name for name, own in self._free.items() if own == key]
        if len(names) > 1:
            raise self._remarks.error(
                f"both {quoted(names[0])} and {quoted(names[1])} could be {quoted(wanted)}; rename one"
            )
        return names[0] if names else None

    def take(self, wanted: str) -> str | None:
        if name := self.peek(wanted):
            self._found.add(wanted)
            del self._free[name]
        return name

    def under(self, wanted: str) -> dict[str, str]:
        """The fields inside an object or a list, by what is left of their names: `a`, `a.b` or `[0]`."""
        outer, depth = name_key(wanted), len(_BEFORE_STEP.split(wanted))
        inner = {
            "".join(_BEFORE_STEP.split(name)[depth:]).removeprefix("."): name
            for name, key in self._free.items()
            if key != outer and is_within(key, outer)
        }
        if inner:
            self._found.add(wanted)
        return inner
