"""The rules of the tree that import-linter cannot express."""

import re
from pathlib import Path

import grimp

ROOT = Path(__file__).resolve().parents[1]


def test_the_service_imports_no_private_module_of_the_methods():
    graph = grimp.build_graph("driftwire", "driftwire_models", cache_dir=None)
    private = [name for name in graph.modules if name.startswith("driftwire_models") and "._" in name]
    importers = {(user, name) for name in private for user in graph.find_modules_that_directly_import(name)}
    assert private and [pair for pair in importers if pair[0].startswith("driftwire.")] == []


def test_only_the_registry_is_imported_by_what_serves_all_detectors():
    folders = [path.name for path in (ROOT / "agents/driftwire/monitor/detectors").glob("[a-z]*/")]
    by_name = re.compile(rf"monitor\.detectors(\.| import )({'|'.join(folders)})\b")
    users = (
        "agents/driftwire/monitor/watch",
        "agents/driftwire/observe",
        "agents/driftwire/replay",
        "deploy",
    )
    files = [path for folder in users for path in (ROOT / folder).rglob("*.py")]
    assert folders and [path.name for path in files if by_name.search(path.read_text())] == []
