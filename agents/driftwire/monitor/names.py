"""The texts behind recent text codes, in bounded memory."""

import numpy as np

from driftwire.values import TEXT_FLOOR, number_name
from driftwire_models.arrays import State

_GENERATION = 20_000


class Names:
    """Two generations: a text that keeps coming stays known, and a flood of distinct ones is forgotten."""

    def __init__(self, pinned: dict[float, str]) -> None:
        self._pinned = pinned
        self._recent: dict[float, str] = {}
        self._older: dict[float, str] = {}

    def __len__(self) -> int:
        return len(self._recent)

    def learn(self, texts: dict[float, str], held_rows: int) -> None:
        """Rows held for ordering will yet need their names."""
        if len(self._recent) > _GENERATION + held_rows:
            self._older, self._recent = self._recent, {}
        self._recent.update(texts)

    def name_of(self, value: float) -> str:
        value = float(value)
        if not value >= TEXT_FLOOR:
            return number_name(value)
        text = self.find(value)
        return f"text #{value.hex()[4:12]}" if text is None else text

    def find(self, code: float) -> str | None:
        return next(
            (known[code] for known in (self._pinned, self._recent, self._older) if code in known), None
        )

    def to_state(self) -> State:
        generations = {"recent": self._recent, "older": self._older}
        return {name: [np.array(list(texts)), list(texts.values())] for name, texts in generations.items()}

    def restore(self, state: State) -> None:
        self._recent, self._older = (
            dict(zip(codes.tolist(), texts, strict=True))
            for codes, texts in (state["recent"], state["older"])
        )
