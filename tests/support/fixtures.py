"""The pytest plugin that provides brokers."""

import os
import shutil

import pytest

from tests.support.brokers import ApacheKafka, EmbeddedBroker, why_no_apache_kafka
from tests.support.deployment import Deployment


def skip_unless_required(reason):
    if os.environ.get("REQUIRE_APACHE_KAFKA") == "1":
        pytest.fail(f"REQUIRE_APACHE_KAFKA=1, but: {reason}", pytrace=False)
    pytest.skip(reason)


def require_tools(*names):
    if missing := [name for name in names if not shutil.which(name)]:
        skip_unless_required(f"not installed: {', '.join(missing)}")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("apache_kafka") and (reason := why_no_apache_kafka()):
        skip_unless_required(reason)


def pytest_terminal_summary(terminalreporter):
    if reason := why_no_apache_kafka():
        terminalreporter.write_line(
            f"{reason}. Tests used the embedded broker, and those of transactions, compaction, "
            "broker restarts and security were skipped.",
            yellow=True,
        )


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """Shared by every test: one that stops a broker starts its own."""
    reason = why_no_apache_kafka()
    if reason and os.environ.get("REQUIRE_APACHE_KAFKA") == "1":
        skip_unless_required(reason)
    with (EmbeddedBroker if reason else ApacheKafka)(tmp_path_factory.mktemp("broker")) as running:
        yield running


@pytest.fixture
def deployment(broker, tmp_path):
    with Deployment(broker, tmp_path / "deployment") as running:
        yield running
