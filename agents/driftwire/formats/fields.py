"""Follows paths into an opened message."""

from collections.abc import Iterator, Sequence, Set
from typing import Any, Final

from driftwire.config.paths import EACH, Path
from driftwire.formats import embedded
from driftwire.formats.messages import Refusal, too_many_rows
from driftwire.formats.vectors import BARE_LIST, VectorRules
from driftwire.formats.wire.keys import read_key
from driftwire.formats.wire.message import Message, Opened, Unreadable
from driftwire.formats.wire.slots import Slot

ABSENT: Final = object()
CONTAINERS: Final = frozenset((dict, list, Unreadable))
_NOT_SCANNABLE = "The path may lead into a string."
"""To the scanner, which then leaves such messages to the general reader."""


def follow(value: Any, steps: Sequence[Any]) -> Any:
    """A path may lead into a string of JSON. Raises the refusal of an unreadable field on the way."""
    for step in steps:
        if type(value) is str:
            value = embedded.opened(value)
        if isinstance(value, dict):
            is_payload = step == "data" and embedded.is_payload(value)
            if step == "data" and "encoding" in value and isinstance(value.get(step), Slot):
                raise Refusal("value", _NOT_SCANNABLE)
            value = embedded.payload(value) if is_payload else value.get(step, ABSENT)
        elif isinstance(value, list) and isinstance(step, int) and -len(value) <= step < len(value):
            value = value[step]
        elif isinstance(value, Slot):
            raise Refusal("value", _NOT_SCANNABLE)
        elif type(value) is not Unreadable:
            return ABSENT
    if type(value) is Unreadable:
        raise value.refusal
    return value


def leaves(
    value: Any, name: str, list_names: Sequence[str], ignored: Set[str], vectors: VectorRules
) -> Iterator[tuple[str, object]]:
    """Every single value inside objects and lists that are not ignored, named as in `a.b` and `a[3]`.

    A list that is a vector is one value, a `Vector`.
    """
    if isinstance(value, Unreadable):
        raise Refusal(value.refusal.cause, f"{value.refusal} Put {name[:50]!r} in `ignore`.")
    if isinstance(value, dict):
        prefix = f"{name}." if name else ""
        items: Iterator[tuple[str, object]] = ((f"{prefix}{key}", item) for key, item in value.items())
    elif (vector := vectors.vector(name, value)) is not None:
        items = iter([(name or BARE_LIST, vector)])
    elif name:
        items = ((f"{name}[{place}]", item) for place, item in enumerate(value))
    else:
        items = ((list_names[n] if n < len(list_names) else f"x{n}", item) for n, item in enumerate(value))
    for inner, item in items:
        if type(item) not in CONTAINERS:
            yield inner, item
        elif inner not in ignored:
            yield from leaves(item, inner, (), ignored, vectors)


class Fields:
    """The fields of one row of a message at a time: set `row` to move on."""

    def __init__(self, message: Message, opened: Opened) -> None:
        self.message = message
        self.opened = opened
        self.row = 0

    def count_rows(self, batch_paths: Sequence[Path]) -> int:
        """`batch_paths` are those with `[*]`. Without any, a body that is a list is the batch."""
        lengths = {}
        for path in batch_paths:
            items = follow(self._root(path), path.steps[: path.steps.index(EACH)])
            if isinstance(items, list):
                lengths[len(items)] = path.text
        if len(lengths) > 1:
            sizes = " and ".join(f"{text} has {length}" for length, text in lengths.items())
            raise Refusal("rows", f"The lists of a batch differ in length: {sizes}.")
        body = self.opened.body
        count = next(iter(lengths), len(body) if isinstance(body, list) else 1)
        if count > (most := self.message.limits.batch_rows):
            raise too_many_rows(count, most)
        return count

    def first(self, paths: Sequence[Path]) -> tuple[Any, Path | None]:
        """The value at the first path that leads anywhere, and that path."""
        for path in paths:
            if (value := self.get(path)) is not ABSENT:
                return value, path
        return ABSENT, None

    def get(self, path: Path) -> Any:
        root = self._root(path) if path.root else self.opened.body
        if path.is_batch:
            return follow(root, [self.row if step is EACH else step for step in path.steps])
        if type(root) is list and self.is_own(path):
            root = root[self.row] if self.row < len(root) else ABSENT
        return follow(root, path.steps)

    def is_own(self, path: Path) -> bool:
        """Whether each row has its own value at this path, and not one shared by the batch."""
        if path.is_batch or path.root or type(self.opened.body) is not list:
            return path.is_batch
        return not path.steps or type(path.steps[0]) is not int

    def _root(self, path: Path) -> Any:
        if not path.root:
            return self.opened.body
        if path.root == "envelope":
            return self.opened.envelope
        if path.root == "headers":
            name = str(path.steps[0]) if path.steps else ""
            value = self.message.header(name.lower())
            return {} if value is None else {name: value}
        return self.key(structured=bool(path.steps))

    def key(self, structured: bool) -> object:
        try:
            return ABSENT if self.message.key is None else read_key(self.message, structured)
        except Refusal:
            return ABSENT
