"""The time × value histograms of all of a model's numeric features, filled by one compiled call."""

from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from driftwire.monitor.contracts import State
from driftwire.monitor.forecast.grid import BINS, first_grid
from driftwire.monitor.forecast.slots import SLOTS
from driftwire.values import TEXT_FLOOR, Bools, Floats, Ints
from driftwire_models.compiled import compiled
from driftwire_models.tdx.distance import Counts

REFERENCE: Final = SLOTS
"""The row of a feature's counts that holds its reference."""
SAMPLE: Final = 200
"""A feature's first values are kept as they are, to lay its bins."""
_BINNED: Final = -1


@compiled
def _count(
    values: Floats,
    columns: Ints,
    first_index: int,
    slot: int,
    grids: Floats,
    counts: Counts,
    extremes: Floats,
    reference_ends: Ints,
    samples: Floats,
    sampled: Ints,
) -> tuple[int, bool]:
    """Count rows until they run out or a sample is full; return how many were taken, and whether one is."""
    features = len(columns)
    line, cells = np.empty(features), np.empty(features, np.uint64)
    for row in range(values.shape[0]):
        for feature in range(features):
            line[feature] = values[row, columns[feature]] if columns[feature] >= 0 else np.nan
            cells[feature] = 0
        # The features' binary searches advance together and without branches, so the processor overlaps them.
        remaining = counts.shape[2]
        while remaining > 1:
            half = np.uint64(remaining >> 1)
            for feature in range(features):
                is_above = grids[feature, cells[feature] + half - np.uint64(1)] <= line[feature]
                cells[feature] += half & (np.uint64(0) - np.uint64(is_above))
            remaining -= remaining >> 1
        has_full_sample = False
        for feature in range(features):
            value = line[feature]
            if not -TEXT_FLOOR < value < TEXT_FLOOR:
                continue
            if sampled[feature] != _BINNED:
                samples[feature, sampled[feature]] = value
                sampled[feature] += 1
                has_full_sample |= sampled[feature] == samples.shape[1]
                continue
            counts[feature, slot, cells[feature]] += 1
            if first_index + row < reference_ends[feature]:
                counts[feature, -1, cells[feature]] += 1
            if value < extremes[feature, 0]:
                extremes[feature, 0] = value
            if value > extremes[feature, 1]:
                extremes[feature, 1] = value
        if has_full_sample:
            return row + 1, True
    return len(values), False


def _narrowed(counts: NDArray[np.unsignedinteger[Any]]) -> NDArray[np.unsignedinteger[Any]]:
    return counts.astype(np.min_scalar_type(counts.max(initial=0)), copy=False)


class Histograms:
    """Arrays with one entry for each of `names`.

    The counts are among a model's largest arrays, so between changes they are kept in as few bits as fit.
    """

    def __init__(self) -> None:
        self.names: list[str] = []
        self.grids = np.zeros((0, BINS - 1))
        self.packed: NDArray[np.unsignedinteger[Any]] = np.zeros((0, SLOTS + 1, BINS), np.uint8)
        """The counts by feature, slot and bin, only for reading."""
        self._is_unpacked = False
        self.extremes = np.zeros((0, 2))
        self.reference_ends = np.zeros(0, np.int64)
        self._samples = np.zeros((0, SAMPLE))
        self._sampled = np.zeros(0, np.int64)

    @property
    def is_binned(self) -> Bools:
        return np.asarray(self._sampled == _BINNED)

    @property
    def has_values(self) -> bool:
        return bool(self._sampled.any())

    def unpack(self) -> Counts:
        """The counts in 32 bits, which may be changed in place until `pack`."""
        counts = self.packed.astype(np.uint32, copy=False)
        self.packed, self._is_unpacked = counts, True
        return counts

    def pack(self) -> None:
        if self._is_unpacked:
            self.packed, self._is_unpacked = _narrowed(self.packed), False

    def add(self, names: list[str]) -> None:
        def grown(array: np.ndarray) -> np.ndarray:
            bigger = np.zeros((len(self.names), *array.shape[1:]), array.dtype)
            bigger[: len(array)] = array
            return bigger

        self.names += names
        self.grids, self.packed, self.extremes = grown(self.grids), grown(self.packed), grown(self.extremes)
        self.reference_ends, self._sampled = grown(self.reference_ends), grown(self._sampled)
        self._samples = grown(self._samples)

    def count(self, values: Floats, columns: Ints, first_index: int, slot: int, reference_rows: int) -> None:
        """Count `values[:, columns[feature]]` into a slot. `first_index` is the first row's position."""
        slot_and_reference = slice(slot, None, REFERENCE - slot)
        while len(values):
            counts = self.packed[:, slot_and_reference].astype(np.uint32, order="C")
            taken, has_full_sample = _count(
                values,
                columns,
                first_index,
                0,
                self.grids,
                counts,
                self.extremes,
                self.reference_ends,
                self._samples,
                self._sampled,
            )
            if int(counts.max(initial=0)) >> 8 * self.packed.itemsize:
                self.unpack()
            self.packed[:, slot_and_reference] = counts
            if not has_full_sample:
                return
            values, first_index = values[taken:], first_index + taken
            for feature in np.flatnonzero(self._sampled == SAMPLE):
                self.start(feature, self._samples[feature])
                # A feature that came too late for the model's reference period gets one of its own.
                is_late = first_index > max(reference_rows, SAMPLE)
                self.reference_ends[feature] = first_index + 4 * SAMPLE if is_late else reference_rows

    def start(self, feature: int | np.integer, sample: Floats) -> None:
        """Lay a feature's bins, and begin its reference, from these values."""
        self.grids[feature] = first_grid(sample)
        cells = np.searchsorted(self.grids[feature], sample, side="right")
        self.unpack()[feature, REFERENCE] = np.bincount(cells, minlength=BINS)
        self.extremes[feature] = sample.min(), sample.max()
        self._sampled[feature] = _BINNED
        self._free_samples()

    def _free_samples(self) -> None:
        if self.is_binned.all():
            self._samples = np.zeros((0, SAMPLE))

    def to_state(self) -> State:
        # A name can be known before its first value, depending on where batches were cut.
        order = np.array(sorted(range(len(self.names)), key=self.names.__getitem__), dtype=np.int64)
        binned, sampling = order[self.is_binned[order]], order[self._sampled[order] > 0]
        return {
            "names": [self.names[feature] for feature in binned],
            "grids": self.grids[binned],
            "counts": _narrowed(self.packed[binned]),
            "extremes": self.extremes[binned],
            "reference_ends": self.reference_ends[binned],
            "samples": {self.names[f]: self._samples[f, : self._sampled[f]].copy() for f in sampling},
        }

    @classmethod
    def from_state(cls, state: State) -> "Histograms":
        restored = cls()
        restored.add([*state["names"], *state["samples"]])
        binned = len(state["names"])
        restored.grids[:binned], restored.unpack()[:binned] = state["grids"], state["counts"]
        restored.pack()
        restored.extremes[:binned], restored.reference_ends[:binned] = (
            state["extremes"],
            state["reference_ends"],
        )
        restored._sampled[:binned] = _BINNED
        for feature, sample in enumerate(state["samples"].values(), binned):
            restored._samples[feature, : len(sample)] = sample
            restored._sampled[feature] = len(sample)
        restored._free_samples()
        return restored
