"""A program written against a release keeps working."""

import json
from importlib.resources import files
from pathlib import Path

import pytest

from tests.release.surface import surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_released_flags_keys_metrics_and_signatures_are_still_there(release):
    present = surface()
    for part, released in json.loads((release / "surface.json").read_text()).items():
        assert released and sorted(set(released) - set(present[part])) == []


def rules(schema, path=""):
    """Every constraint of a schema, by its path."""
    if not isinstance(schema, dict):
        return {path: schema}
    parts = (rules(value, f"{path}/{key}") for key, value in schema.items() if key != "description")
    return {where: rule for part in parts for where, rule in part.items()}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
@pytest.mark.parametrize("name", ["event.schema.json", "forecast.schema.json"])
def test_whatever_passes_todays_schema_passes_the_released_one(release, name):
    present = rules(json.loads((files("driftwire") / "schemas" / name).read_text()))
    released = rules(json.loads((release / name).read_text()))
    assert {where: rule for where, rule in released.items() if present.get(where) != rule} == {}
