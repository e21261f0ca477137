"""How time and memory grow with records, features and models."""

from statistics import median

from benchmarks.speed.service.runs import REPEATS, apache_kafka, run_driftwire
from benchmarks.speed.service.traffic import Workload, fill
from benchmarks.table import print_table

_WORKLOADS = (
    Workload(400_000, 20),
    Workload(4_000_000, 20),
    Workload(400_000, 200),
    Workload(4_000_000, 20, models=100),
    Workload(4_000_000, 20, models=1000),
    # Eight days, so that every calendar is full.
    Workload(2_000_000, 20, models=1000, scored=True, step_ms=350),
)


def main() -> None:
    rows = []
    with apache_kafka() as broker:
        small = fill(broker, Workload(1000, 20))
        start_up = median(run_driftwire(broker, small).cpu for _ in range(REPEATS))
        for workload in _WORKLOADS:
            backlog = fill(broker, workload)
            costs = [run_driftwire(broker, backlog) for _ in range(REPEATS)]
            cpu = median(cost.cpu for cost in costs) - start_up
            peak, found = median(cost.peak_bytes for cost in costs), min(cost.found for cost in costs)
            days = workload.predictions * workload.step_ms / 86_400_000
            size = [workload.predictions, workload.features, workload.models, workload.scored, round(days, 1)]
            rows.append([*size, cpu, workload.messages / cpu, round(peak / 1e6), f"{found:.1%}"])
    print_table(
        "One worker on a backlog (target for 1,000 models: a third of one model's rate, under 1,500 MB)",
        [
            "predictions",
            "features",
            "models",
            "scores",
            "days",
            "CPU seconds",
            "messages a CPU-second",
            "peak MB",
            "changes found",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
