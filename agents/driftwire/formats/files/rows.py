"""From blocks to the rows that a monitor takes."""

import numpy as np

from driftwire.formats.files.block import Block
from driftwire.formats.files.models import Models, present
from driftwire.log import NO_LAYOUT, OWN_TIME, ROW_BITS, Rows


class RowMaker:
    """Numbers the rows, and gives each model only the features that it has had a value for."""

    def __init__(self, models: Models) -> None:
        self._models = models
        self._features: dict[int, set[str]] = {}
        self._made = 0

    def learn(self, block: Block) -> None:
        """Call it on a block before making rows of it, or of stretches of it."""
        numbers = present(block.model)
        known = [self._features.setdefault(number, set()) for number in numbers]
        for place, name in enumerate(block.names):
            if not all(name in features for features in known):
                for number in present(block.model[~np.isnan(block.features[:, place])]):
                    self._features[number].add(name)

    def rows(self, block: Block) -> Rows:
        numbers = present(block.model)
        model = np.searchsorted(numbers, block.model).astype(np.int32)
        layouts: dict[tuple[str, ...], int] = {}
        own = [tuple(sorted(self._features[number].intersection(block.names))) for number in numbers]
        # A row whose only features are vectors has a layout with no names.
        has_extras = block.extras is not None
        layout_of = np.array(
            [layouts.setdefault(names, len(layouts)) if names or has_extras else NO_LAYOUT for names in own]
        )
        layout = np.where(block.has_features, layout_of[model], NO_LAYOUT).astype(np.int32)
        if list(layouts) == [tuple(block.names)] and (layout == 0).all():
            values = block.features.ravel()
        else:
            members = [set(names) for names in (*layouts, ())]
            used = np.array([[name in names for name in block.names] for names in members], bool)
            values = block.features[used[layout]]
        position = np.arange(self._made, self._made + len(block)) << ROW_BITS
        self._made += len(block)
        return Rows(
            models=[self._models.names[number] for number in numbers],
            model=model,
            position=position,
            flags=np.full(len(block), OWN_TIME, np.uint8),
            id=block.id,
            time=block.time,
            arrival=block.time,
            prediction=block.prediction,
            score=block.score,
            label=block.label,
            segments=block.segments,
            layouts=[list(names) for names in layouts],
            layout=layout,
            values=values,
            texts=block.own_texts(),
            extras=block.extras,
            alias=np.zeros_like(block.id) if block.alias is None else block.alias,
        )
