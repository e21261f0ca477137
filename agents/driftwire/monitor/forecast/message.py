"""The forecast that users subscribe to; `schemas/forecast.schema.json` describes it."""

from datetime import datetime
from typing import Literal, Self

import msgspec

FORECAST_SCHEMA = 1
Limit = Literal["distance", "outside"]


class Horizon(msgspec.Struct, frozen=True, kw_only=True):
    seconds: float
    time: datetime
    density: list[float]
    quantiles: dict[str, float]
    weights: list[float]
    centres: list[float]
    distance: float
    outside: float


class Slice(msgspec.Struct, frozen=True, kw_only=True):
    """What was observed in one stretch of the window."""

    time: datetime
    records: int
    quantiles: list[float]
    """At the middles of equal shares: for twenty, 2.5%, 7.5% and so on."""


class Breach(msgspec.Struct, frozen=True, kw_only=True):
    limit: Limit
    time: datetime


class Forecast(msgspec.Struct, frozen=True, kw_only=True):
    schema: int = FORECAST_SCHEMA
    model: str
    feature: str
    time: datetime
    method: Literal["tdx", "static"]
    skill: float | None
    records: int
    reference_range: tuple[float, float]
    max_distance: float
    max_outside: float
    breach: Breach | None
    grid: list[float]
    bandwidths: list[float]
    horizons: list[Horizon]
    history: list[Slice]

    def key(self) -> bytes:
        """A JSON pair, so that no two models and features share a key whatever their names."""
        return msgspec.json.encode([self.model, self.feature])

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)

    @classmethod
    def from_json(cls, data: bytes) -> Self:
        return msgspec.json.decode(data, type=cls)
