"""`driftwire drill`: which faults would be found in these files, and how soon."""

import argparse
import json

from driftwire.cli.replay import add_history_arguments, opened, save_report, tell
from driftwire.text import printable

_FAULT_MISSED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_history_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the result as one JSON document")
    parser.add_argument("--fail-on-miss", action="store_true", help="exit with 1 unless every fault is found")


def run(arguments: argparse.Namespace) -> int:
    # Imported here, so that `--help` is instant.
    import msgspec

    from driftwire.drill import words
    from driftwire.drill.run import Drill
    from driftwire.replay import summary

    findings, alarms = summary.Findings(), []
    with opened(arguments) as (history, config, references, recorder, progress):
        drill = Drill(history, config, references)
        for event in drill.untouched(recorder, progress):
            findings.add(event)
            if event.kind != "settled":
                alarms.append(event)
        outcomes = list(drill.outcomes(progress))
    statuses, drifts = drill.replay.statuses(), sum(event.kind == "drift" for event in alarms)
    tell([*summary.file_lines(history), *summary.model_lines(statuses, history)])
    if arguments.json:
        result = {
            "rows": history.rows,
            "planted_row": drill.planted_row,
            "alarms": alarms,
            "faults": outcomes,
        }
        print(json.dumps(msgspec.to_builtins(result)))
    else:
        untouched = map(printable, findings.lines(statuses))
        print("As it is:", *untouched, "", "With faults planted:", *words.table(outcomes), "", sep="\n")
        print(words.verdict(outcomes, drifts, drill.planted_row))
    if recorder:
        section = words.section(outcomes, drifts, drill.planted_row)
        save_report(recorder, arguments.report, history, section)
    is_missed = any(outcome.result != "found" for outcome in outcomes)
    return _FAULT_MISSED if arguments.fail_on_miss and is_missed else 0
