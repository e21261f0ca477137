"""docs/configuration.md is in step with the schema."""

import re
from functools import reduce
from pathlib import Path

from driftwire.config.load import load_config
from driftwire.config.schema import Config
from driftwire.config.settings import keys_of, spelled
from driftwire.config.sources import KINDS

DOCS = Path(__file__).parents[2] / "docs"
ROWS = re.findall(r"(?m)^\| `([a-zKIND_.]+)` \| (.*?) ?\|", (DOCS / "configuration.md").read_text())
DEFAULTS = {key.replace("KIND", kind): default for key, default in ROWS for kind in KINDS}


def test_every_key_is_documented_and_no_other():
    assert set(DEFAULTS) == {spelled(key) for key in keys_of(Config)} | {"models"}


def test_documented_defaults_are_the_real_ones():
    for key in keys_of(Config):
        documented = re.fullmatch(r"`(.*)`", DEFAULTS[spelled(key)])
        if documented:
            assert load_config(None, {spelled(key): documented[1]}) == Config(), key
        else:
            assert reduce(lambda section, name: getattr(section, name, None), key, Config()) in (
                None,
                (),
                {},
            ), key


def test_yaml_in_the_pages_loads(tmp_path):
    pages = "".join((DOCS / name).read_text() for name in ("configuration.md", "formats.md"))
    blocks = re.findall(r"```yaml\n(.*?)```", pages, re.DOTALL)
    assert blocks
    for block in blocks:
        (tmp_path / "example.yaml").write_text(block)
        assert load_config(tmp_path / "example.yaml") != Config()
