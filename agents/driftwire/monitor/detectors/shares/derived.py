"""SLWE on columns that are derived from a stream's own, each from the row at which it proves to be needed."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from driftwire.monitor.contracts import FEATURES, Finding, Observations, State
from driftwire.monitor.detectors.protocol import Context
from driftwire.monitor.detectors.shares.watcher import SharesWatcher
from driftwire.values import Floats, Ints

_NEVER = 1 << 62


class DerivedShares:
    """Few streams have such columns, so it holds no watcher until the first is added."""

    def __init__(self, context: Context, kind: type[SharesWatcher], warm_up: int | None = None) -> None:
        # SLWE counts a reference period in a column's own values, which may be few among the stream's rows.
        self._context = replace(context, config=replace(context.config, reference=warm_up))
        self._kind, self._reference = kind, context.config.reference or 0
        self.watcher: SharesWatcher | None = None
        self._offset = 0
        """The position in the stream of the watcher's first row."""
        self.names: list[str] = []
        self.sources: list[int] = []
        """The stream's column that each is derived from."""
        self.starts: list[int] = []
        """The position in the stream of each one's first row."""

    def add(self, name: str, source: int, start: int) -> int:
        """Returns the column's place. The first call must be that with the earliest start."""
        if self.watcher is None:
            self.watcher, self._offset = self._kind(self._context, FEATURES), start
        if name not in self.names:
            self.names, self.sources, self.starts = (
                [*self.names, name],
                [*self.sources, source],
                [*self.starts, 0],
            )
        self.starts[self.names.index(name)] = start
        return self.names.index(name)

    def stop(self, names: Collection[str]) -> None:
        """Until they are added again."""
        if self.watcher is not None:
            self.watcher.restart(names)
            self.starts = [
                _NEVER if n in names else at for n, at in zip(self.names, self.starts, strict=True)
            ]

    def is_active(self, name: str) -> bool:
        return name in self.names and self.starts[self.names.index(name)] != _NEVER

    def observe(
        self, batch: Observations, rows: Ints, values: Floats, position: int, every: float
    ) -> list[Finding]:
        """`values` has a column for each name and may be written to. Its first row is at `position`."""
        skipped = max(self._offset - position, 0)
        if self.watcher is None or skipped >= len(rows):
            return []
        if max(self.starts) > position:
            values[position + np.arange(len(rows))[:, None] < np.array(self.starts)] = np.nan
        own = np.ascontiguousarray(values[skipped:])
        return [
            replace(found, index=found.index + self._offset, change_index=found.change_index + self._offset)
            for found in self.watcher.observe_columns(batch, rows[skipped:], own, self.names, every)
            if found.detector != "input" and found.index + self._offset >= self._reference
        ]

    def to_state(self) -> State:
        if self.watcher is None:
            return {}
        columns = [self.names, self.sources, self.starts]
        return {"columns": columns, "offset": self._offset, "watcher": self.watcher.to_state()}

    def restore(self, state: State) -> None:
        if state:
            (self.names, self.sources, self.starts), self._offset = state["columns"], state["offset"]
            self.watcher = self._kind(self._context, FEATURES)
            self.watcher.restore(state["watcher"])
