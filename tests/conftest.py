from pathlib import Path

import pytest

pytest_plugins = ["tests.support.fixtures", "tests.support.files"]


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder


@pytest.fixture(autouse=True)
def _errors_in_a_model_fail_the_test(request, monkeypatch):
    """The monitor would set the model aside, and a test that expects no drift would pass."""

    def report(self, error):
        raise error

    if "test_set_aside" not in request.node.nodeid:
        monkeypatch.setattr("driftwire.monitor.model.ModelMonitor._report", report)
