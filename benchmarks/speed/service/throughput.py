"""Source messages a CPU-second, beside Quix Streams and a bare consumer."""

from functools import partial
from statistics import median

from benchmarks.speed.service.runs import REPEATS, apache_kafka, run_driftwire, run_peer
from benchmarks.speed.service.traffic import Workload, fill
from benchmarks.table import print_table

_START_UP = 1000
# Each runs for about as long: features, Driftwire's predictions, Quix Streams' predictions, target.
_CASES = ((0, 2_000_000, 200_000, "4, aiming at 10"), (20, 1_000_000, 80_000, "5"))


def main() -> None:
    rows, volumes = [], []
    with apache_kafka() as broker:
        for features, ours, theirs, target in _CASES:
            small, medium, large = (fill(broker, Workload(n, features)) for n in (_START_UP, theirs, ours))
            contenders = {
                "Driftwire": (run_driftwire, large),
                "Quix Streams and ADWIN": (partial(run_peer, name="quix"), medium),
                "bare loop": (partial(run_peer, name="bare"), large),
            }
            rates = {}
            for name, (run, backlog) in contenders.items():
                costs = [run(broker, backlog) for _ in range(REPEATS)]
                start_up = median(run(broker, small).cpu for _ in range(REPEATS))
                messages = backlog.workload.messages - small.workload.messages
                rates[name] = messages / (median(cost.cpu for cost in costs) - start_up)
                found = "" if name == "bare loop" else f"{min(cost.found for cost in costs):.0%}"
                wanted = {"Driftwire": "", "bare loop": "aiming at 0.5"}.get(name, target)
                rows.append([features, name, rates[name], rates["Driftwire"] / rates[name], wanted, found])
                if name == "Driftwire":
                    written = ([c.log_bytes for c in costs], [c.changelog_bytes for c in costs])
                    volumes.append([features, *(median(sizes) / backlog.source_bytes for sizes in written)])
    print_table(
        "Predictions and labels on Apache Kafka, less the CPU of a run over 1,000 predictions",
        ["features", "system", "messages a CPU-second", "Driftwire ÷ it", "target", "changes found"],
        rows,
    )
    print_table(
        "Bytes written for each byte of source JSON", ["features", "internal log", "changelog"], volumes
    )


if __name__ == "__main__":
    main()
