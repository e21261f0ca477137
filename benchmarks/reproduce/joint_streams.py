"""Seeded streams whose change no single feature shows, and their healthy twins. `at` is the change's row."""

from functools import cache

import numpy as np

MONDAY = np.datetime64("2026-01-05", "us")
TOPICS = 20


def correlated(seed, rows, at, before=0.7, after=-0.7, features=10):
    """Standard normal features. The correlation of the first two changes."""
    rng = np.random.default_rng([1, seed])
    values = rng.normal(size=(rows, features))
    rho = np.where(np.arange(rows) < at, before, after)
    values[:, 1] = rho * values[:, 0] + np.sqrt(1 - rho**2) * values[:, 1]
    return values


class Texts:
    """Unit vectors like a text encoder's. Of their variance, 30% is a topic, 30% style and 40% noise."""

    def __init__(self, seed, dimensions=384):
        self.rng = rng = np.random.default_rng([2, seed])
        self._topics = rng.normal(scale=(0.3 / dimensions) ** 0.5, size=(TOPICS + 1, dimensions))
        styles = rng.normal(size=(24, dimensions)) * np.arange(1, 25)[:, None] ** -0.5
        self._styles = (styles * 0.3**0.5 / np.linalg.norm(styles)).astype(np.float32)
        direction = rng.normal(size=dimensions)
        self.direction = direction / np.linalg.norm(direction)

    def vectors(self, topics, shift=0.0):
        """The last topic is in no reference. `shift` is each row's distance along one fixed direction."""
        shape = len(topics), len(self.direction)
        vectors = self.rng.standard_normal(shape, np.float32) * np.float32((0.4 / shape[1]) ** 0.5)
        vectors += self.rng.standard_normal((len(topics), 24), np.float32) @ self._styles
        vectors += self._topics.astype(np.float32)[topics]
        if np.any(shift):
            vectors += np.outer(shift, self.direction).astype(np.float32)
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def embedding(seed, rows, at, change, dimensions=384, until=None):
    """`mix`: a topic grows from 5% to 15%. `mean`: all move by 0.1. `new`: an unseen topic takes 5%."""
    texts, number = Texts(seed, dimensions), np.arange(rows)
    late, topics = (number >= at) & (number < (until or rows)), texts.rng.integers(TOPICS, size=rows)
    taken = late & (texts.rng.random(rows) < {"mix": 0.1 / 0.95, "new": 0.05}.get(change, 0))
    topics[taken] = 0 if change == "mix" else TOPICS
    return texts.vectors(topics, 0.1 * late * (change == "mean"))


@cache
def _digits():
    from sklearn.datasets import load_digits

    return load_digits(return_X_y=True)


def digits(seed, rows, at, change):
    """scikit-learn's 8×8 digits plus noise. `mix`: one grows from 10% to 25%. `noise`: its sd goes to 1.2."""
    images, labels = _digits()
    rng, late = np.random.default_rng([3, seed]), np.arange(rows) >= at
    chosen = rng.integers(len(images), size=rows)
    if change == "mix":
        taken = late & (rng.random(rows) < 0.15 / 0.9)
        chosen[taken] = rng.choice(np.flatnonzero(labels == seed % 10), taken.sum())
    noise = np.where(late & (change == "noise"), 1.2, 1.0)
    return (images[chosen] + noise[:, None] * rng.normal(size=(rows, 64))).astype(np.float32)


def clock(rng, days, per_day):
    """Days since a Monday, with more traffic by day, and the same as times."""
    day = np.sort(rng.random(2 * days * per_day) * days)
    day = day[rng.random(len(day)) < 0.5 + 0.3 * np.sin(2 * np.pi * (day - 0.3))]
    return day, MONDAY + (day * 86_400e6).astype("timedelta64[us]")


def cyclic_embedding(seed, days, per_day, new_from=np.inf, dimensions=128):
    """Topics peak at their own hours, and some at the weekend. From day `new_from` a new one takes 10%."""
    texts = Texts(seed, dimensions)
    day, times = clock(texts.rng, days, per_day)
    liking = np.cos(2 * np.pi * (day[:, None] - texts.rng.random(TOPICS)))
    liking += np.outer(day % 7 >= 5, texts.rng.normal(scale=0.5, size=TOPICS))
    topics = np.argmax(liking + texts.rng.gumbel(size=liking.shape), axis=1)
    topics[(day >= new_from) & (texts.rng.random(len(day)) < 0.1)] = TOPICS
    return texts.vectors(topics), times


def shop(seed, days, per_day, shuffled_from=np.inf, has_cyclic_link=False):
    """Orders with daily and weekly cycles, clocks and a counter. From a day on, `price` is another's."""
    rng = np.random.default_rng([4, seed])
    day, times = clock(rng, days, per_day)
    rows, evening, weekend = len(day), np.cos(2 * np.pi * (day - 0.8)), day % 7 >= 5
    kind = np.argmax(np.outer(evening, [1, 0, -1, 0.5]) + rng.gumbel(size=(rows, 4)), axis=1)
    weight = rng.normal(0.6 * evening + 0.5 * weekend)
    price = np.exp(0.6 * kind + 0.8 * weight + rng.normal(scale=0.6, size=rows))
    late = np.flatnonzero(day >= shuffled_from)
    # Among neighbours, as a join that is off by a few rows would.
    price[late] = price[np.maximum(late - rng.integers(1, 20, len(late)), 0)]
    wait = rng.normal(evening) + has_cyclic_link * evening * weight
    columns = {"kind": kind, "weight": weight, "price": price, "wait": wait}
    columns |= {"coupon": np.where(rng.random(rows) < 0.5 + 0.3 * weekend, rng.random(rows), np.nan)}
    columns |= {
        "hour": day % 1 * 24 // 1,
        "weekday": day % 7 // 1,
        "epoch": day * 86_400,
        "number": np.arange(rows),
    }
    return columns, times
