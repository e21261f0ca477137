"""Healthy traffic with a clock, in several shapes, and faults to plant in it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.reproduce.service_streams import START, stream
from driftwire.monitor.contracts import Observations
from driftwire.values import DAY, SECOND, Bools, Floats
from driftwire_models.calendar.clock import clock_of

MONDAY = 4
"""Days from `START`."""
_REGIONS = np.array(["north", "south", "east", "west", "abroad"])


@dataclass(frozen=True)
class Shape:
    """A shop's orders. Every part of the mix follows the hour, and the weekend has a mix of its own."""

    a_day: int = 5000
    days: int = 28
    first_day: float = MONDAY
    zone: str = "UTC"
    weekend: tuple[int, ...] = (5, 6)
    cycle: float = 1.0
    """Scales every effect of the clock."""
    run: int = 1
    """The mean number of orders that a visitor places in a row."""
    batch: float = 0.0
    """The share of orders that come in a batch of another mix, for 20 minutes from about 02:00."""
    open_hours: tuple[float, float] = (0, 24)
    holidays: tuple[int, ...] = ()
    """Days of the stream that look like a weekend."""
    wander: float = 0.0
    """The standard deviation of each day's own level, in logits and in standard deviations."""


@dataclass(frozen=True)
class Traffic:
    day: Floats
    """Since the stream began."""
    shape: Shape
    features: dict[str, np.ndarray]
    logits: Floats
    labels: Bools
    draws: Floats = field(repr=False)
    """Uniform numbers, to choose the records that a fault hits."""

    @property
    def predictions(self) -> Bools:
        return self.logits > -1.4

    def observations(self, *parts: str) -> Observations:
        """Of `features`, `pairs` or, by default, both."""
        pairs = (self.predictions, self.labels) if parts != ("features",) else (None, None)
        features = self.features if parts != ("pairs",) else {}
        return stream(*pairs, features, seconds=(self.shape.first_day + self.day) * (DAY / SECOND))


def traffic(shape: Shape, seed: int) -> Traffic:
    rng = np.random.default_rng(seed)
    day, in_batch = _arrivals(shape, rng)
    rows = len(day)
    local = _local_days(shape, day)
    hour = local % 1 * 24
    is_off = np.isin(local // 1 % 7, shape.weekend) | np.isin(local // 1 - local[0] // 1, shape.holidays)
    off = shape.cycle * is_off
    visitor = np.cumsum(rng.random(rows) < 1 / shape.run) - 1

    def wave(peak: float) -> Floats:
        angle = 2 * np.pi * (hour - peak) / 24
        return shape.cycle * (np.cos(angle) + 0.25 * np.cos(2 * angle))

    def daily() -> Floats:
        return rng.normal(0, shape.wander, shape.days + 1)[day.astype(int)]

    pulls = np.column_stack(
        [wave(peak) + size + daily() for peak, size in ((20, 1), (13, 0.5), (11, 0), (6, 0), (2, -0.6))]
    )
    region = (pulls + rng.gumbel(size=pulls.shape)[visitor]).argmax(axis=1)
    is_app = rng.logistic(size=rows)[visitor] < 0.2 + 0.6 * wave(22) + 0.6 * off + daily()
    basket = np.exp(rng.normal(3.4 + 0.1 * region + 0.35 * off + daily() / 2 + in_batch, 1))
    tenure, signal = rng.gamma(2, 200, rows)[visitor].round(), rng.normal(size=rows)
    features = {
        "region": _REGIONS[region],
        "channel": np.where(in_batch, "import", np.where(is_app, "app", "web")),
        "basket": basket.round(2),
        "tenure": tenure,
        "lines": 1 + rng.poisson(1.2 + 0.9 * off),
        "signal": signal,
    }
    logits = -3.1 + 0.45 * (np.log(basket) - 3.5) + 1.7 * signal - 0.001 * tenure + 0.45 * wave(3)
    return Traffic(day, shape, features, logits, rng.logistic(size=rows) < logits, rng.random(rows))


def _local_days(shape: Shape, day: Floats) -> Floats:
    return clock_of(shape.zone).local(START + ((shape.first_day + day) * DAY).astype(np.int64)) / DAY


def _arrivals(shape: Shape, rng: np.random.Generator) -> tuple[Floats, Bools]:
    grid = np.arange(shape.days * 1440) / 1440
    local = _local_days(shape, grid)
    hour, (opens, closes) = local % 1 * 24, shape.open_hours
    volume = (1 + 0.65 * np.cos(2 * np.pi * (hour - 14.5) / 24)) * np.where(
        np.isin(local // 1 % 7, shape.weekend), 0.65, 1
    )
    volume *= (hour >= opens) & (hour < closes)
    late = rng.integers(0, 15, shape.days + 2)[(local // 1 - local[0] // 1).astype(int)] / 60
    rows, days = shape.a_day * shape.days, []
    for weights, share in (
        (volume, 1 - shape.batch),
        ((hour >= 2 + late) & (hour < 2.33 + late), shape.batch),
    ):
        minutes = np.repeat(grid, rng.multinomial(round(rows * share), weights / weights.sum()))
        days.append(minutes + rng.random(len(minutes)) / 1440)
    order = np.argsort(day := np.concatenate(days))
    return day[order], order >= len(days[0])


def _changed(
    name: str, change: Callable[[np.ndarray, Floats], np.ndarray]
) -> Callable[[Traffic, Bools], Traffic]:
    def plant(healthy: Traffic, hit: Bools) -> Traffic:
        values = healthy.features[name]
        faulty = np.where(hit, change(values, healthy.draws), values)
        return replace(healthy, features=healthy.features | {name: faulty})

    return plant


FAULTS: dict[str, Callable[[Traffic, Bools], Traffic]] = {
    # Half as much again; one region mapped to another; three in ten mislogged; three in ten far too low.
    "basket": _changed("basket", lambda values, _: 1.5 * values),
    "region": _changed("region", lambda values, _: np.where(values == "east", "south", values)),
    "channel": _changed(
        "channel", lambda values, draws: np.where((values == "app") & (draws < 0.3), "web", values)
    ),
    "recall": lambda healthy, hit: replace(
        healthy, logits=healthy.logits - 3 * (hit & (healthy.draws < 0.3))
    ),
}
INPUT_FAULTS = ("basket", "region", "channel")


def with_faults(healthy: Traffic, names: tuple[str, ...], start: float, stop: float = np.inf) -> Traffic:
    for name in names:
        healthy = FAULTS[name](healthy, (healthy.day >= start) & (healthy.day < stop))
    return healthy


SHAPES = {
    "plain": Shape(),
    "200 a day": Shape(a_day=200),
    "summer time": Shape(first_day=MONDAY + 70, zone="Europe/Oslo"),
    "a nightly batch": Shape(batch=0.15),
    "visitors in runs": Shape(run=6),
    "closed at night": Shape(open_hours=(7, 19)),
    "holidays": Shape(holidays=(2, 14)),
    "Friday and Saturday off": Shape(weekend=(4, 5), first_day=MONDAY + 1.6),
    "starts on a Saturday": Shape(first_day=MONDAY + 5.4),
    "days that differ": Shape(wander=0.08),
    "no cycle": Shape(cycle=0),
}
