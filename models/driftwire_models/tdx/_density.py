"""A fitted TDX model: Gaussian bases whose weights, and perhaps whose position, change with time."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, softmax

from driftwire_models.tdx._histogram import quantiles_of
from driftwire_models.tdx._newton import Floats

NARROWEST = 1e-140  # any value divided by this width stays finite


@dataclass(frozen=True)
class Bases:
    """Gaussians cut off at `low` and `high`, and atoms: exact values, which have a width only to be drawn."""

    centres: Floats
    widths: Floats
    is_atom: NDArray[np.bool_]
    low: float = -math.inf
    high: float = math.inf

    def below(self, x: Floats, shifts: Floats) -> Floats:
        """Each basis's mass under each x, as (shifts, x, bases). Atoms do not shift."""
        moved = np.clip(x[None, :] - shifts[:, None], self.low, self.high)
        under_low, kept = self._cut()
        smooth = (ndtr((moved[:, :, None] - self.centres) / self.widths) - under_low) / kept
        return np.where(self.is_atom, x[:, None] > self.centres, smooth)

    def pdf(self, x: Floats, shifts: Floats) -> Floats:
        """Each basis's density at each x, as (shifts, x, bases)."""
        moved = x[None, :, None] - shifts[:, None, None] * ~self.is_atom
        inside = self.is_atom | ((moved >= self.low) & (moved <= self.high))
        z = np.clip((moved - self.centres) / self.widths, -40, 40)
        return np.asarray(
            inside * np.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * self.widths * self._cut()[1])
        )

    def _cut(self) -> tuple[Floats, Floats]:
        under = ndtr((np.array([[self.low], [self.high]]) - self.centres) / self.widths)
        return under[0], np.where(self.is_atom, 1.0, under[1] - under[0])


@dataclass(frozen=True)
class Density:
    """The weights are softmax(coefficients·(1, s, s², …)) at s = (time − origin) / span."""

    bases: Bases
    coefficients: Floats
    origin: float
    span: float
    velocity: float = 0.0  # how far the bases move in one span

    def weights(self, times: Floats) -> Floats:
        powers = np.vander((times - self.origin) / self.span, self.coefficients.shape[1], increasing=True)
        return np.asarray(softmax(powers @ self.coefficients.T, axis=-1))

    def shifts(self, times: Floats) -> Floats:
        """How far the bases have moved; a single zero if they never do, so that one evaluation serves."""
        return self.velocity * (times - self.origin) / self.span if self.velocity else np.zeros(1)

    def pdf(self, x: Floats, times: Floats) -> Floats:
        return self._mix(self.bases.pdf(x, self.shifts(times)), times)

    def below(self, x: Floats, times: Floats) -> Floats:
        """The probability of a value strictly under each x, as (times, x)."""
        return np.clip(self._mix(self.bases.below(x, self.shifts(times)), times), 0, 1)

    def quantiles(self, levels: Floats, times: Floats) -> Floats:
        bases = self.bases
        smooth, atoms = ~bases.is_atom, bases.centres[bases.is_atom]
        around = bases.centres[smooth, None] + bases.widths[smooth, None] * np.linspace(-6, 6, 25)
        around = np.clip(around.ravel(), bases.low, bases.high)
        rows = []
        # Bases that do not move are evaluated once for all times.
        for group in times[:, None] if self.velocity else [times]:
            points = np.unique(
                np.concatenate([around + self.shifts(group), atoms, np.nextafter(atoms, np.inf)])
            )
            below = np.maximum.accumulate(self.below(points, group), axis=1)
            rows += [quantiles_of(points, line, levels) for line in below]
        stepped_back = np.nextafter(rows, -np.inf)
        return np.where(np.isin(stepped_back, atoms), stepped_back, rows)

    def _mix(self, by_basis: Floats, times: Floats) -> Floats:
        return np.asarray((by_basis @ self.weights(times)[:, :, None])[:, :, 0])
