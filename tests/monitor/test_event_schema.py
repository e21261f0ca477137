"""The published schema describes the events that are really sent."""

import json
from importlib.resources import files

import pytest
from jsonschema import Draft202012Validator

from driftwire.events import Event
from driftwire.log import Notice
from driftwire.monitor.notices import Notices
from tests.monitor.watch.test_watch_state import CONFIGS, START, undisturbed

SCHEMA = json.loads((files("driftwire") / "schemas" / "event.schema.json").read_text())
VALIDATOR = Draft202012Validator(SCHEMA)


def check(event):
    sent = json.loads(event.to_json())
    VALIDATOR.validate(sent)
    assert set(sent["details"]) <= set(SCHEMA["properties"]["details"]["properties"])
    assert event.change_index <= event.index
    assert event.change_time <= event.time


def test_the_schema_has_every_field():
    Draft202012Validator.check_schema(SCHEMA)
    assert SCHEMA["required"] == list(Event.__struct_fields__)


@pytest.mark.parametrize("kind", CONFIGS)
def test_a_models_events_are_valid(kind):
    for event in undisturbed(kind)[0]:
        check(event)


def test_a_topics_notice_is_valid():
    [event] = Notices().take(Notice(START, "key", "predictions", "offsets_lost", "Offsets were lost"))
    check(event)
