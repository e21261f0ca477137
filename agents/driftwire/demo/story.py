"""Thirty days of four models, with a daily cycle and five planted changes."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

from driftwire.events import Detector, Event, Kind

DAYS = 30
ROWS_A_DAY = 600
ROWS = DAYS * ROWS_A_DAY
"""For each model."""
MODELS = ("fraud", "price", "delivery", "loans")

Message = tuple[Literal["predictions", "labels", "features"], dict[str, Any]]

_LABEL_DELAY_ROWS = {"fraud": 25, "delivery": 25, "loans": 7 * ROWS_A_DAY}
_FRAUD_SHARE, _ACCURACY = 0.15, 0.88
_COUNTRIES = ("NO", "SE", "DK", "DE")


@dataclass(frozen=True)
class Change:
    day: int
    model: str
    truth: str
    detector: Detector
    kind: Kind
    subject: str
    also_moves: tuple[str, ...] = ()

    @property
    def row(self) -> int:
        return self.day * ROWS_A_DAY


RECALL = Change(
    5,
    "fraud",
    "its recall collapses from 0.80 to 0.30, while its accuracy stays at 0.88",
    "lfr",
    "drift",
    "tpr",
    also_moves=("tnr", "ppv", "npv", "prediction"),
)
COUNTRY = Change(
    10,
    "fraud",
    "the share of country DE jumps from 5% to 40%, amid the daily swing of the others",
    "slwe",
    "drift",
    "country",
)
RANGE = Change(
    14,
    "price",
    "it knows flats of 30 to 120 sq m, and now gets houses of 140 to 300; no labels",
    "drifter",
    "drift",
    "prediction",
    also_moves=("area",),
)
CREEP = Change(
    21,
    "delivery",
    "parcels start to get heavier, by 0.1 kg a day",
    "tdx",
    "warning",
    "weight",
    also_moves=("prediction",),
)
HARDER = Change(
    25,
    "loans",
    "applicants get harder to judge, so accuracy falls from 0.84 to 0.72; their labels are a week away",
    "lfr",
    "drift",
    "estimate",
    also_moves=("income", "debt", "score", "tpr", "tnr", "ppv", "npv"),
)
CHANGES = (RECALL, COUNTRY, RANGE, CREEP, HARDER)


class Story:
    """Its last day ends when it is made. Rows past the end go on as that day did, in real time."""

    def __init__(self, suffix: str = "", seed: int = 0) -> None:
        self.names = {model: model + suffix for model in MODELS}
        self._random = random.Random(seed)
        self._applicants = random.Random(seed + 1)
        self._start = datetime.now(UTC).replace(microsecond=0) - timedelta(days=DAYS)
        self._labels: dict[int, list[Message]] = {}

    def time_of(self, row: int) -> datetime:
        return self._start + timedelta(days=row / ROWS_A_DAY) if row < ROWS else datetime.now(UTC)

    def truth(self, change: Change) -> str:
        return f"{self.time_of(change.row):%b %d %H:%M}  {self.names[change.model]}: {change.truth}"

    def cause_of(self, event: Event) -> Change | None:
        """The planted change that explains the event, if one does."""
        for change in CHANGES:
            is_its_subject = event.subject == change.subject or event.subject in change.also_moves
            if event.model == self.names[change.model] and is_its_subject and event.detector != "input":
                return change if event.time >= self.time_of(change.row) else None
        return None

    def messages(self, row: int) -> Iterator[Message]:
        """Call it for each row in turn."""
        time = self.time_of(row).isoformat()
        heads = {
            model: {"model": name, "id": f"{model}-{row}", "time": time} for model, name in self.names.items()
        }
        for model, draw in zip(MODELS, (self._fraud, self._price, self._delivery, self._loans), strict=True):
            features, prediction, label = draw(row)
            yield "features", heads[model] | {"features": features}
            yield "predictions", heads[model] | {"prediction": prediction}
            if label is not None:
                late = self._labels.setdefault(row + _LABEL_DELAY_ROWS[model], [])
                late.append(("labels", heads[model] | {"label": label}))
        for kind, record in self._labels.pop(row, []):
            yield kind, record | {"time": time}

    def _fraud(self, row: int) -> tuple[dict[str, Any], int, int]:
        draw = self._random
        recall = 0.8 if row < RECALL.row else 0.3
        specificity = (_ACCURACY - _FRAUD_SHARE * recall) / (1 - _FRAUD_SHARE)
        label = draw.random() < _FRAUD_SHARE
        prediction = draw.random() < (recall if label else 1 - specificity)
        # Norwegians and Swedes shop at opposite hours, which is no drift.
        tide = 0.7 * math.sin(2 * math.pi * min(row, ROWS) / ROWS_A_DAY)
        weights = (40 * (1 + tide), 40 * (1 - tide), 15, 5 if row < COUNTRY.row else 63)
        (country,) = draw.choices(_COUNTRIES, weights)
        return (
            {"amount": round(draw.lognormvariate(3.5, 0.6), 2), "country": country},
            int(prediction),
            int(label),
        )

    def _price(self, row: int) -> tuple[dict[str, Any], float, None]:
        draw = self._random
        area = draw.uniform(30, 120) if row < RANGE.row else draw.uniform(140, 300)
        age = draw.uniform(0, 60)
        price = 40 * area**0.6 * (1 - age / 200)
        return {"area": round(area, 1), "age": round(age, 1)}, round(price, 2), None

    def _delivery(self, row: int) -> tuple[dict[str, Any], float, float]:
        draw = self._random
        crept = 0.1 * max(min(row, ROWS) - CREEP.row, 0) / ROWS_A_DAY
        weight, distance = max(draw.gauss(4 + crept, 0.8), 0.1), draw.uniform(1, 25)
        minutes = 10 + 8 * distance**0.5 + 0.1 * weight
        features = {"weight": round(weight, 2), "distance": round(distance, 1)}
        return features, round(minutes, 1), round(draw.gauss(minutes, 4), 1)

    def _loans(self, row: int) -> tuple[dict[str, Any], list[float], int]:
        """The model stays right about every applicant's chances. Those chances move towards a half."""
        draw, spread = self._applicants, 1.0 if row < HARDER.row else 0.42
        income, debt = draw.gauss(0, spread), draw.gauss(0, spread)
        default = round(1 / (1 + math.exp(2.2 * (income - debt))), 3)
        features = {"income": round(50 + 10 * income, 1), "debt": round(30 + 6 * debt, 1)}
        return features, [round(1 - default, 3), default], int(draw.random() < default)
