"""A watcher that cannot see says so once, shows it in the status, and says when it sees again."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.reproduce.service_streams import parts, stream, watch_of
from driftwire import plain
from driftwire.config.schema import Limits, ModelConfig
from driftwire.monitor.detectors.blindness import blind, sees_again
from driftwire.monitor.detectors.protocol import Watcher
from driftwire.monitor.detectors.registry import DETECTORS
from driftwire.monitor.status import ModelStatus
from driftwire.monitor.watch import ModelWatch


class BlindToSevens(Watcher):
    """Says on every row whether it sees. A label of 7 blinds it, and an 8 hides one column."""

    def observe(self, batch, false_alarm_every):
        findings = []
        for row, label in enumerate(batch.label):
            at = {"row": row, "index": int(batch.sequence[row]), "time": int(batch.time[row])}
            findings.append(blind("seven", "of a 7", "send none", **at) if label == 7 else sees_again(**at))
            if label == 8:
                findings.append(blind("eight", "of an 8", "send none", part="feature x", **at))
        return findings

    def describe(self, status, brief=False):
        status.phases["lfr"] = "watching"

    def to_state(self):
        return {}

    def restore(self, state):
        pass


@pytest.fixture(autouse=True)
def _stand_in(monkeypatch):
    monkeypatch.setitem(DETECTORS, "lfr", replace(DETECTORS["lfr"], build=lambda context: BlindToSevens()))


def labelled(*labels):
    return stream(np.zeros(len(labels)), labels)


def status_of(watch):
    status = ModelStatus("fraud")
    watch.describe(status)
    return status


def test_blindness_is_said_once_and_ends():
    watch = watch_of(task="classification")
    first, second, third = parts(labelled(0, 7, 7, 7, 0, 0), [3, 4])
    (warning,) = watch.observe(first)
    assert (warning.detector, warning.kind, warning.subject, warning.index) == (
        "input",
        "warning",
        "blind",
        1,
    )
    assert warning.summary == "LFR is blind to fraud, because of a 7, since 00:00 UTC; send none"
    state = plain.decode(plain.encode(watch.to_state()))
    watch, _ = ModelWatch.from_state("fraud", ModelConfig(task="classification"), Limits(), state)
    assert watch.observe(second) == []
    status = status_of(watch)
    assert (status.phases["lfr"], status.blind[0].remedy, status.incidents) == ("blind", "send none", [])
    (ending,) = watch.observe(third)
    assert (ending.kind, ending.incident, ending.index) == ("settled", warning.incident, 4)
    assert (status_of(watch).phases["lfr"], status_of(watch).blind) == ("watching", [])


def test_one_hidden_column_leaves_the_phase_alone():
    watch = watch_of(task="classification")
    (warning,) = watch.observe(labelled(8, 8))
    assert warning.summary.startswith("LFR is blind to feature x of fraud")
    status = status_of(watch)
    assert (status.phases["lfr"], status.blind[0].part) == ("watching", "feature x")


def test_blindness_that_began_in_the_reference_file_is_said_on_the_first_live_row():
    watch = watch_of(task="classification")
    watch.learn_reference([labelled(7, 7)])
    assert [(event.kind, event.index) for event in watch.observe(labelled(7, 7))] == [("warning", 0)]


def test_blindness_that_outlasts_a_reset_is_said_again():
    watch = watch_of(task="classification")
    first, second = parts(labelled(7, 7, 7), [2])
    (before,) = watch.observe(first)
    watch.reset(int(second.time[0]))
    closed, again = watch.observe(second)
    assert (closed.kind, closed.incident) == ("settled", before.incident)
    assert again.kind == "warning"
    assert again.incident != before.incident


def test_a_detector_of_the_other_task_keeps_quiet():
    events = watch_of().observe(stream(np.linspace(10, 90, 600), np.r_[[7] * 10, np.linspace(10, 90, 590)]))
    assert [event for event in events if event.subject == "blind"] == []
