"""`driftwire send` and `driftwire tail`, through a broker."""

import base64
import json
import signal
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from driftwire.cli.main import main
from driftwire.events import Event
from tests.support.scores import as_csv, drifts, scores


@pytest.fixture
def command(deployment, capsys):
    def command(*arguments):
        code = main([*map(str, arguments), "-c", str(deployment.config_file)])
        output = capsys.readouterr()
        return code, output.out.splitlines(), output.err

    return command


def sent(deployment, kind="predictions"):
    return [
        json.loads(message.value()) for message in deployment.broker.read(getattr(deployment.topics, kind))
    ]


def event(number, summary="Recall fell"):
    time = datetime(2026, 1, 5, 10, 42, tzinfo=UTC)
    where = {"model": "fraud", "segment": None, "detector": "lfr", "kind": "drift", "subject": "tpr"}
    when = {"time": time, "index": number, "change_time": time, "change_index": 0}
    what = {"before": 0.9, "after": 0.4, "worse": True, "summary": summary}
    return Event(id=str(number), incident="i", **where, **when, **what).to_json()


def test_a_worker_finds_in_sent_files_what_replay_does(deployment, command, save):
    paths = {"model": "meta.model", "id": "$key", "prediction": "out[0].class", "features": "inputs"}
    deployment.configure(
        {"models": {"nested": {"predictions": paths | {"topic": f"{deployment.group}.nested"}}}}
    )
    deployment.configure({"tdx": {"every": "1s"}})
    plain = save(as_csv(scores()), "plain.csv")
    bare = save(as_csv(scores(), "amount", "city", "prediction", "label"), "bare.csv")
    expected = {}
    for model, path in (("fraud", plain), ("nested", bare)):
        expected[model] = drifts(map(json.loads, command("replay", path, "--model", model)[1]))
        assert command("send", path, "--model", model)[0] == 0
    deployment.start_worker().wait_ready()
    deployment.send(deployment.topics.predictions, [b"\x1b[2Jnot JSON"])

    def found():
        return {model: drifts(e for e in deployment.events() if e["model"] == model) for model in expected}

    deployment.wait_until(lambda: all(len(found()[m]) >= len(expected[m]) for m in expected), "the events")
    assert found() == expected
    assert all(expected.values())

    deployment.wait_until(lambda: deployment.broker.read(deployment.topics.dead_letters), "the dead letter")
    (line,) = command("tail", "--dead-letters", "--no-follow")[1]
    assert deployment.topics.predictions in line
    assert line.endswith(r"\x1b[2Jnot JSON")
    (line,) = command("tail", "--dead-letters", "--no-follow", "--json")[1]
    assert base64.b64decode(json.loads(line)["value_base64"]) == b"\x1b[2Jnot JSON"

    deployment.wait_until(lambda: deployment.broker.read(deployment.topics.forecasts), "a forecast")
    assert "median of amount now " in command("tail", "--forecasts", "--no-follow")[1][0]


def test_made_ids_differ_between_files_and_not_between_sendings(deployment, command, save):
    first, second = save("prediction\n1\n0\n", "a.csv"), save("prediction\n1\n1\n", "b.csv")
    for path in (first, second, first):
        assert command("send", path)[1] == [f"Sent 2 records to {deployment.topics.predictions}."]
    ids = [record["id"] for record in sent(deployment)]
    assert len(set(ids)) == 4
    assert ids[:2] == ids[4:]


def test_each_kind_goes_to_its_topic_with_the_files_own_ids(deployment, command, save):
    command("send", save("id;label\n7;TRUE\n"))
    command("send", save("id;time;price;city\n7;15.01.2026;1,5;Bodø\n"))
    assert sent(deployment, "labels") == [{"model": "default", "id": "7", "label": 1}]
    (record,) = sent(deployment, "features")
    assert (record["time"], record["features"]) == (
        "2026-01-15T00:00:00.000000Z",
        {"city": "Bodø", "price": 1.5},
    )


def test_saved_messages_are_sent_as_they_are(deployment, command, save):
    deployment.configure({"predictions": {"prediction": "outputs[*]"}})
    assert command("send", save('{"id": "a", "outputs": [1, 0]}\n{"id": "b", "outputs": [1]}\n'))[0] == 0
    assert sent(deployment) == [{"id": "a", "outputs": [1, 0]}, {"id": "b", "outputs": [1]}]


@pytest.mark.apache_kafka
def test_failed_deliveries_are_reported(deployment, command, save):
    deployment.broker.create_topic(deployment.topics.predictions, 1, {"max.message.bytes": "70"})
    code, output, message = command("send", save("prediction\n1\n"))
    assert (code, output) == (2, [])
    assert "1 of the first 1 record" in message
    assert "too large" in message


def test_tail_prints_each_event_once_and_no_control_character(deployment, command):
    assert "no topic" in command("tail", "--no-follow")[2]
    deployment.broker.create_topic(deployment.topics.events, 1)
    hostile = event(12, "Up\x1b[2J\x9b\nforged")
    deployment.send(deployment.topics.events, [b"junk", *map(event, range(12)), event(0), hostile])
    _, lines, message = command("tail", "--no-follow", "--from-beginning")
    assert lines == ["2026-01-05 10:42:00Z  DRIFT    lfr      fraud: Recall fell"] * 12 + [
        r"2026-01-05 10:42:00Z  DRIFT    lfr      fraud: Up\x1b[2J\x9b\nforged"
    ]
    assert "offset 0" in message
    lines = command("tail", "--no-follow", "--json")[1]
    assert len(lines) == 10
    assert lines[-1].isascii()
    assert json.loads(lines[-1]) == json.loads(hostile)


def test_tail_waits_for_the_topic_and_follows_it(deployment):
    arguments = [sys.executable, "-m", "driftwire", "tail", "-c", deployment.config_file]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as tail:
        try:
            assert "no topic" in tail.stderr.readline()
            deployment.broker.create_topic(deployment.topics.events, 3)
            assert "Nothing on" in tail.stderr.readline()
            deployment.send(deployment.topics.events, [event(1)])
            assert "Recall fell" in tail.stdout.readline()
        finally:
            tail.send_signal(signal.SIGINT)
    assert tail.returncode == 130
