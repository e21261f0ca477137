"""TDX's density errors on the paper's generators, as published and with no settings, and on seasons."""

from pathlib import Path

import numpy as np

from benchmarks.reproduce.tdx_streams import STEPS, STREAMS, seasonal
from benchmarks.table import print_table
from driftwire_models import TDX

SEEDS = range(100, 140)
# The paper shows its errors only in figures. These are from an earlier implementation: TDX, then static.
REFERENCE_ERRORS = {
    "meandrift": (0.0137, 0.0215),
    "weightdrift": (0.0082, 0.0187),
    "sigmachange": (0.0083, 0.0134),
    "static": (0.0053, 0.0051),
}


def errors(stream, seed):
    """Of the published model, the static model and TDX(), and whether the last followed a trend."""
    x, t = stream.sample(seed)
    models = [TDX(**stream.published), TDX(**stream.published | {"order": 0}), TDX()]
    return [*(stream.error(model.fit(x, t)) for model in models), models[-1].model == "tdx"]


def selected_error(stream, seed):
    model = TDX.select(*stream.sample(seed, STEPS[:60]), half_life=0.1)
    return stream.error(model.fit(*stream.sample(seed)))


def main(data: Path | None = None) -> None:
    rows = []
    for name, stream in STREAMS.items():
        published, static, automatic, _ = np.mean([errors(stream, seed) for seed in SEEDS], axis=0)
        selected = np.mean([selected_error(stream, seed) for seed in SEEDS[:8]])
        reference, reference_static = REFERENCE_ERRORS[name]
        ratio = automatic / min(published, static)
        rows.append([name, published, reference, static, reference_static, selected, automatic, ratio])
    print_table(
        f"TDX: mean absolute density error, {len(SEEDS)} seeds (8 for the selection)",
        [
            "generator",
            "published",
            "reference",
            "static",
            "reference",
            "two-phase",
            "TDX()",
            "ratio to the better",
        ],
        rows,
    )

    rows = []
    for cycles in (6, 3, 2, 1.5, 1, 0.6):
        runs = [errors(seasonal(0.3 / cycles, phase / 16), SEEDS[phase]) for phase in range(16)]
        published, static, automatic, trends = np.mean(runs, axis=0)
        rows.append([cycles, published, static, automatic, automatic / static, f"{trends:.0%}"])
    print_table(
        "TDX on seasonal data, 16 phases",
        ["cycles in the window", "published", "static", "TDX()", "ratio to static", "trend used"],
        rows,
    )


if __name__ == "__main__":
    main()
