"""The models that the files name, and each one's rules for its values."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from driftwire.config.scalars import exact_spelling
from driftwire.config.schema import Config
from driftwire.config.sources import feeds_of
from driftwire.formats.files.block import NO_MODEL, Block
from driftwire.formats.files.columns import segment_keys
from driftwire.formats.rules import Texts, ValueRules, rules_by_model
from driftwire.formats.topic import DEFAULT_MODEL
from driftwire.values import TEXT_FLOOR, Bools, Floats, is_within


class Models:
    def __init__(self, config: Config, fallback: str | None, names_score: bool = False) -> None:
        self.config = config
        self.names_score = names_score or any(feed.source.score for feed in feeds_of(config))
        """Whether a flag or the config says which column is the score."""
        self.names: list[str] = []
        self.segment_keys = segment_keys(config)
        """Of all models: the columns of a block's `segments` until `ruled` reorders them."""
        self.fallback = fallback or (next(iter(config.models)) if len(config.models) == 1 else DEFAULT_MODEL)
        """The model of rows that name none."""
        self._numbers: dict[str, int] = {}
        self._rules = rules_by_model(config)
        self._categorical = {name for rules in self._rules.values() for name in rules.categorical}

    def number(self, name: str) -> int:
        if name not in self._numbers:
            self._numbers[name] = len(self.names)
            self.names.append(name)
        return self._numbers[name]

    def name(self, number: int) -> str:
        return self.fallback if number == NO_MODEL else self.names[number]

    def rules(self, number: int) -> ValueRules:
        return self._rules.get(self.name(number)) or self._rules[None]

    def by_rules(self, model: NDArray[np.int32]) -> dict[ValueRules, Bools]:
        """The rows that each set of rules applies to."""
        numbers: dict[ValueRules, list[int]] = {}
        for number in present(model):
            numbers.setdefault(self.rules(number), []).append(number)
        if len(numbers) == 1:
            return dict.fromkeys(numbers, np.ones(len(model), bool))
        return {rules: np.isin(model, own) for rules, own in numbers.items()}

    def ruled(self, block: Block) -> Block:
        """The block as a worker would have read it: markers blanked, scores cut, categories made texts."""
        block = replace(block, texts=dict(block.texts))
        for rules, mask in self.by_rules(block.model).items():
            rows = slice(None) if mask.all() else mask
            given = rules.codes(block.prediction[rows])
            block.score[rows] = rules.scores(given, block.score[rows], self.names_score)
            block.prediction[rows] = rules.predictions(given, block.texts)
            block.label[rows] = rules.labels(rules.codes(block.label[rows]), block.texts)
            own = rules.codes(block.segments[rows][:, [*map(self.segment_keys.index, rules.segments)]])
            own = _without_markers(own, rules, block.texts)
            block.segments[rows] = np.nan
            block.segments[rows, : own.shape[1]] = own
            block.features[rows] = rules.codes(block.features[rows])
            for place, name in enumerate(block.names):
                if any(is_within(name, outer) for outer in rules.ignored):
                    block.features[rows, place] = np.nan
                elif name in rules.categorical:
                    codes = _without_markers(block.features[rows, place], rules, block.texts)
                    block.features[rows, place] = rules.categories(codes, block.texts)
                elif name in self._categorical:
                    block.features[rows, place] = _read_again(
                        block.features[rows, place], rules.code, block.texts
                    )
        return block


def _read_again(codes: Floats, read: Callable[[str, Texts], float], texts: Texts) -> Floats:
    """The codes that kept their spelling, such as `007`, as a model's own rules read them."""
    distinct, places = np.unique(codes, return_inverse=True)
    again = [
        read(texts[code], {}) if code >= TEXT_FLOOR and exact_spelling(texts[code]) else code
        for code in distinct.tolist()
    ]
    return np.array(again, np.float64)[places].reshape(codes.shape)


def _without_markers(codes: Floats, rules: ValueRules, texts: Texts) -> Floats:
    return _read_again(codes, rules.segment, texts) if rules.has_markers else codes


def present(model: NDArray[np.int32]) -> list[int]:
    """The distinct values of a block's `model`."""
    numbers: list[int] = (np.flatnonzero(np.bincount(model - NO_MODEL)) + NO_MODEL).tolist()
    return numbers
