"""Paths to a field: `a.b[0]`, `items[*].score`, `a["b.c"]`, `$key.id`, `$headers.x-request-id`."""

import re
from dataclasses import dataclass, field
from typing import Any, Final

EACH: Final = ...
"""The step `[*]`: one row for each element of a list."""

_ROOT = re.compile(r"\$(key|headers|envelope|)(?=$|[.\[])")
_STEP = re.compile(r"""\.([^.\[\]]+)|\.?\[(?:(-?\d{1,9})|(\*)|"([^"]*)"|'([^']*)')\]""")
_RULE = 'a path such as a.b[0], items[*].score, a["b.c"], $key or $headers.name'


@dataclass(frozen=True)
class Path:
    """Raises ValueError, with what a path looks like, for a text that is none."""

    text: str = field(compare=False)
    root: str = field(init=False)
    """`key`, `headers`, `envelope`, or empty for the value."""
    steps: tuple[Any, ...] = field(init=False)
    """Names, indexes and at most one `EACH`."""
    is_batch: bool = field(init=False)

    def __post_init__(self) -> None:
        root = _ROOT.match(self.text)
        if root and root[1] == "headers" and self.text[root.end() :].startswith("."):
            # Header names often hold dots, and have nothing inside them.
            steps: tuple[Any, ...] = (self.text[root.end() + 1 :],)
        elif root:
            steps = _steps(self.text[root.end() :])
        else:
            steps = _steps(f".{self.text}" if self.text else "")
        if steps.count(EACH) > 1:
            raise ValueError("a path with at most one [*]")
        object.__setattr__(self, "root", root[1] if root else "")
        object.__setattr__(self, "steps", steps)
        object.__setattr__(self, "is_batch", EACH in steps)


def _steps(text: str) -> tuple[Any, ...]:
    if _STEP.sub("", text):
        raise ValueError(_RULE)
    return tuple(
        int(index) if index else EACH if each else name or double_quoted or single_quoted
        for name, index, each, double_quoted, single_quoted in _STEP.findall(text)
    )
