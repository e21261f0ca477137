"""Replay of sorted batches, and of labels that name no model."""

import json

import numpy as np
import pytest

from driftwire.formats.files import FileOptions, open_history
from driftwire.replay.run import Replay
from tests.formats.wire.routing import config_of


def replayed(*paths, config=""):
    config = config_of(config)
    with open_history(paths, config, FileOptions()) as history:
        replay = Replay(history, config, {})
        events = list(replay.events())
        notes = [note for part in history.parts for note in history.notes(part)]
    return events, {s.model: (s.records["labels"], s.joins["joined"]) for s in replay.statuses()}, notes


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


@pytest.mark.parametrize("labels_apart", [False, True])
def test_daily_batches_sorted_by_score_raise_nothing_until_a_real_fault(labels_apart, tmp_path):
    rng, rows = np.random.default_rng(1), []
    for day in range(1, 11):
        score = np.sort(rng.beta(2, 3, 1500)).round(4)
        label = rng.random(1500) < (rng.permutation(score) if day == 10 else score)
        rows += [(f"{day}-{n}", f"2026-03-{day:02}", score[n], int(label[n])) for n in range(1500)]
    paths = [write(tmp_path / "all.csv", "id,date,prediction,label", rows)]
    if labels_apart:
        by_label = sorted(((row[0], row[3]) for row in rows), key=lambda row: row[1])
        paths = [
            write(tmp_path / "predictions.csv", "id,date,prediction", (row[:3] for row in rows)),
            write(tmp_path / "labels.csv", "id,label", by_label),
        ]
    events, joined, _ = replayed(*paths)
    assert {event.time.day for event in events if event.kind == "drift"} == {10}
    assert joined == {"default": (15_000, 15_000)}


HOLDERS = [("a", n) for n in range(10)] + [("b", n) for n in range(6, 14)]


@pytest.mark.parametrize("timed", [False, True])
def test_a_label_goes_to_every_model_that_has_its_id(timed, tmp_path):
    rows = [(model, n, 1_767_225_600 + n, 1) for model, n in HOLDERS]
    labels = [(n, 1, 1_767_225_700 + n)[: 2 + timed] for n in range(16)]
    _, joined, notes = replayed(
        write(tmp_path / "predictions.csv", "model,id,time,prediction", rows),
        write(tmp_path / "labels.csv", "id,label" + ",time" * timed, labels),
    )
    assert joined == {"a": (10, 10), "b": (8, 8)}
    assert any("2 labels named no model" in note for note in notes)


@pytest.mark.parametrize(("config", "labels_of_a"), [("", 10), ("models: [a]", 14)])
def test_so_does_one_among_saved_messages(config, labels_of_a, tmp_path):
    messages = [("predictions", {"model": model, "id": n, "prediction": 1}) for model, n in HOLDERS]
    messages += [("labels", {"id": n, "label": 1}) for n in range(14)]
    lines = (
        json.dumps({"topic": topic, "partition": 0, "offset": n, "payload": json.dumps(value)})
        for n, (topic, value) in enumerate(messages)
    )
    (path := tmp_path / "saved.jsonl").write_text("\n".join(lines))
    assert replayed(path, config=config)[1] == {"a": (labels_of_a, 10), "b": (8, 8)}
