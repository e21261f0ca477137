"""When a model is degraded, and when its objectives are breached."""

from pathlib import Path

import numpy as np

from benchmarks.reproduce.command import data_folder
from benchmarks.reproduce.service_streams import classified, parts, steps, stream, watch_of
from benchmarks.table import print_table
from driftwire.config.schema import SLWEConfig
from driftwire.monitor.status import ModelStatus

_STEP = 500
_SUBJECTS = ("tpr", "tnr", "ppv", "npv", "error")


def _ramp(first, last, rows):
    return np.concatenate([np.full(10_000, first), np.linspace(first, last, rows), np.full(10_000, last)])


RECALLS = {
    "0.80 to 0.31": steps((5000, 0.8), (30_000, 0.31)),
    "0.80 to 0.74": steps((20_000, 0.8), (40_000, 0.74)),
    "0.80 to 0.50 over 200,000": _ramp(0.8, 0.5, 200_000),
    "0.80, 0.31, then 0.70": steps((5000, 0.8), (8000, 0.31), (20_000, 0.7)),
    "0.80, 0.31, then 0.80": steps((5000, 0.8), (8000, 0.31), (20_000, 0.8)),
    "0.70, 0.90, then 0.70": steps((5000, 0.7), (8000, 0.9), (20_000, 0.7)),
}
ERRORS = {
    "5 to 15 over 400,000": _ramp(5, 15, 400_000),
    "5, 10, then 20": steps((5000, 5), (10_000, 10), (10_000, 20)),
    "5, 10, then 5": steps((5000, 5), (10_000, 10), (10_000, 5)),
}


def followed(whole, subjects=_SUBJECTS, **settings):
    """The subjects' events, whether one is degraded after every `_STEP` rows, and the last degradations."""
    watch, events, states = watch_of(slwe=SLWEConfig(enabled=False), **settings), [], []
    for part in parts(whole, range(0, len(whole.flags), _STEP)):
        events += [event for event in watch.observe(part) if event.subject in subjects]
        status = ModelStatus("fraud")
        watch.describe(status, brief=True)
        degraded = [one for one in status.degraded if one.subject in subjects]
        states.append(bool(degraded))
    return events, np.array(states), degraded


def degradations(runs: int = 20) -> None:
    rows = []
    for name, level in (RECALLS | ERRORS).items():
        results = []
        for rng in map(np.random.default_rng, range(runs if len(level) < 100_000 else runs // 4)):
            if name in RECALLS:
                results.append(followed(stream(*classified(rng, level)), task="classification"))
            else:
                labels = level * rng.normal(size=len(level))
                results.append(followed(stream(np.zeros(len(level)), labels), task="regression"))
        last_change = np.flatnonzero(np.diff(level))[-1]
        ends = [
            (np.flatnonzero(on)[-1] + 2) * _STEP - last_change for _, on, _ in results if on.any() > on[-1]
        ]
        figures = [(last[0].reference, last[0].value) for *_, last in results if last]
        rows.append(
            [
                f"{'recall' if name in RECALLS else 'RMSE'} {name}",
                f"{sum(on.any() for _, on, _ in results)} of {len(results)}",
                len(figures),
                "{:.3g} to {:.3g}".format(*np.median(figures, axis=0)) if figures else "",
                np.median(
                    [len({e.incident for e in events if "degraded" in e.details}) for events, *_ in results]
                ),
                sum(np.count_nonzero(np.diff(on.astype(int)) > 0) > 1 for _, on, _ in results),
                f"{np.median(ends):,.0f}" if ends else "",
            ]
        )
    header = ["change", "degraded", "at the end", "figures", "incidents", "twice", "pairs to recover"]
    print_table(f"Degraded, seen every {_STEP} pairs; medians", header, rows)


def objectives(runs: int = 10) -> None:
    rows = []
    for after in (0.72, 0.7, 0.65, 0.6, 0.4):
        delays = []
        for rng in map(np.random.default_rng, range(runs)):
            whole = stream(*classified(rng, steps((10_000, 0.8), (50_000, after))))
            events = followed(whole, ("objective",), objectives={"recall": 0.7})[0]
            delays += [event.index - 10_000 for event in events if event.kind == "drift"][:1]
        rows.append([after, f"{len(delays)} of {runs}", f"{np.median(delays):,.0f}" if delays else ""])
    header = ["recall falls from 0.80 to", "breached within 50,000 pairs", "median delay"]
    print_table("A floor of 0.7 on recall", header, rows)


def main(data: Path | None) -> None:
    degradations()
    objectives()


if __name__ == "__main__":
    main(data_folder())
