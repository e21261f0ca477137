"""`driftwire replay`, from its arguments to its output."""

import contextlib
import json
import os
import pty
import subprocess
import sys

import pytest

from driftwire.cli.main import main
from driftwire.monitor.join.layout import OUTCOMES
from driftwire.replay import run
from driftwire.replay.summary import _JOINS
from tests.support.scores import CHANGE, as_csv, as_lines, drifts, scores


@pytest.fixture
def replay(capsys):
    def replay(*arguments):
        code = main(["replay", *map(str, arguments)])
        output = capsys.readouterr()
        return code, [json.loads(line) for line in output.out.splitlines()], output.err

    return replay


def test_finds_the_change_and_says_how_the_file_was_read(replay, save):
    code, events, summary = replay(save(as_csv(scores())))
    first = next(event for event in events if (event["detector"], event["kind"]) == ("lfr", "drift"))
    assert code == 0
    assert CHANGE <= first["index"] < CHANGE + 600
    assert min(event["index"] for event in events if event["kind"] == "drift") >= CHANGE
    for words in ("6,000 rows", "2 features (amount, city)", "classification (inferred", first["summary"]):
        assert words in summary


def test_the_summary_has_words_only_for_outcomes_that_the_join_counts():
    assert "unwatched" in _JOINS and _JOINS.keys() <= set(OUTCOMES)


def test_fail_on_drift(replay, save):
    assert replay(save(as_csv(scores())), "--fail-on-drift")[0] == 1
    code, _, summary = replay(save(as_csv(scores()[:CHANGE])), "--fail-on-drift")
    assert code == 0
    assert "No drift found" in summary


def test_a_short_file_gets_no_verdict(replay, save):
    assert "No verdict" in replay(save(as_csv(scores()[:20])))[2]


def test_separate_files_agree_with_one(replay, save):
    rows = scores()
    files = [
        save(as_lines(reversed(rows), "id", "label"), "labels.jsonl"),
        save(as_csv(rows, "model", "id", "time", "prediction"), "predictions.csv"),
        save(as_csv(rows, "id", "amount", "city"), "features.csv"),
    ]
    _, events, summary = replay(*files)
    assert drifts(events) == drifts(replay(save(as_csv(rows)))[1]) != []
    assert "6,000 of the labels joined" in summary


def test_models_in_one_file_are_watched_apart(replay, save):
    steady = [row | {"model": "steady"} for row in scores()[:CHANGE]]
    _, events, summary = replay(save(as_csv(scores() + steady)))
    assert {event["model"] for event in events if event["kind"] == "drift"} == {"fraud"}
    assert "Model steady" in summary


def test_features_alone(replay, save):
    rows = [row | {"city": "Tromsø"} if n >= CHANGE else row for n, row in enumerate(scores())]
    _, events, _ = replay(save(as_csv(rows, "amount", "city")), "--model", "shop")
    assert [(e["model"], e["subject"]) for e in events if e["kind"] == "drift"] == [("shop", "city")]


def test_saved_messages_are_read_by_the_configs_paths(replay, save):
    rows = scores()
    config = save(
        "predictions:\n  id: items[*].id\n  time: items[*].time\n  prediction: items[*].prediction\n",
        "c.yaml",
    )
    batches = [json.dumps({"model": "fraud", "items": rows[n : n + 50]}) for n in range(0, len(rows), 50)]
    saved = save("\n".join([*batches, '{"items": 3}']), "predictions.jsonl")
    _, events, summary = replay(saved, save(as_csv(rows, "id", "label")), "-c", config)
    assert drifts(events) == drifts(replay(save(as_csv(rows)), "--features", "")[1]) != []
    assert "1 row refused: The record has no prediction" in summary


def test_a_kcat_dump_has_keys_and_timestamps(replay, save):
    def dumped(topic, n, value):
        origin = {"topic": topic, "partition": 0, "offset": n, "ts": 1_767_225_600_000 + 60_000 * n}
        return (
            json.dumps(origin | {"key": f"k{n}", "headers": ["a", "b"], "payload": json.dumps(value)}) + "\n"
        )

    config = save("predictions: {id: $key}\nlabels: {id: $key}\n", "c.yaml")
    dump = "".join(
        dumped("predictions", n, {"prediction": 1}) + dumped("labels", n, {"label": 0}) for n in range(9)
    )
    summary = replay(save(dump, "dump.json"), "-c", config)[2]
    assert "from 2026-01-01 00:00 to 2026-01-01 00:08" in summary
    assert "9 of the labels joined" in summary


def test_captured_kserve_responses_join_on_either_id(replay, save):
    def dumped(topic, n, value, *headers):
        origin = {"topic": topic, "partition": 0, "offset": n, "ts": 1_767_225_600_000 + 60_000 * n}
        return json.dumps(origin | {"headers": headers, "payload": json.dumps(value)}) + "\n"

    response = ("ce_type", "org.kubeflow.serving.inference.response")
    dump = "".join(
        dumped("predictions", n, {"id": f"body{n}", "predictions": [1]}, *response, "ce_id", f"event{n}")
        + dumped("labels", n, {"id": f"body{n}" if n % 2 else f"event{n}", "label": 0})
        for n in range(9)
    )
    summary = replay(save(dump, "dump.json"), "-c", save("predictions: {format: kserve}\n", "c.yaml"))[2]
    assert "9 of the labels joined" in summary


def test_a_reference_file_stands_in_for_the_first_rows(replay, save):
    rows = scores()
    config = save(f"reference_file: {save(as_csv(rows[:CHANGE]), 'reference.csv')}\n", "c.yaml")
    changed = save(as_csv(rows[CHANGE:]))
    assert replay(changed, "--fail-on-drift")[0] == 0
    assert replay(changed, "--fail-on-drift", "-c", config)[0] == 1


def test_holding_fewer_predictions_changes_no_event(replay, save, monkeypatch):
    path = save(as_csv([row | {"label": ""} if n % 3 == 0 else row for n, row in enumerate(scores())]))
    expected = replay(path)[1]
    monkeypatch.setattr(run, "_HELD_WHEN_NOTHING_WAITS", 100)
    assert replay(path)[1] == expected != []


def test_the_report_changes_no_event(replay, save, tmp_path):
    path, page = save(as_csv(scores())), tmp_path / "out.html"
    assert replay(path, "--report", page)[1] == replay(path)[1]
    assert "data.csv" in page.read_text(encoding="utf-8")


def test_errors_come_before_any_event(replay, save, tmp_path):
    path = save(as_csv(scores()))
    for flags, complaint in {
        ("--report", tmp_path / "no" / "out.html"): "Cannot write the report",
        ("--report", path): "would overwrite",
        ("--label", "truth"): "--label names 'truth'",
    }.items():
        code, events, message = replay(path, *flags)
        assert (code, events) == (2, [])
        assert complaint in message


def test_control_characters_never_reach_the_terminal(replay, save):
    assert "\x1b" not in replay(save("\x1b[2Jx,label\n1,1\n\x1b[0m\n"))[2]


def test_a_terminal_gets_a_progress_bar_and_the_pipe_only_events(save):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "driftwire", "replay", save(as_csv(scores()))]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError), open(screen, "rb", buffering=0) as stream:
            while piece := stream.read(4096):
                shown += piece
        events = [json.loads(line) for line in process.stdout]
    assert b"Analysing" in shown
    assert drifts(events)
