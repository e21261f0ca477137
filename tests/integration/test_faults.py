"""The guarantee under load, with real workers and real faults, on one broker."""

import random

import pytest

from tests.integration import faults, guarantee
from tests.support.brokers import ApacheKafka

pytestmark = pytest.mark.apache_kafka

ALL = (*faults.OF_WORKERS, "restart_broker")

WITHOUT_DEDUPLICATION = """
import sys
from driftwire.cli.main import main
from driftwire.monitor.ordering.sources import Sources
Sources.unread = lambda self, chunk: chunk.rows.position >= 0
sys.exit(main())
"""


@pytest.fixture(scope="module")
def own_broker(tmp_path_factory):
    with ApacheKafka(tmp_path_factory.mktemp("faulty-broker")) as broker:
        yield broker


@pytest.fixture
def deployment(own_broker, tmp_path):
    with faults.deployed(own_broker, tmp_path, session_seconds=3) as running:
        yield running


def test_every_fault_changes_nothing(deployment):
    names = ("kill", "stall", "fail_deliveries", "join_and_leave", "restart_broker", "delete_data_directory")
    assert set(names) == set(ALL)
    faults.assert_guarantee_holds(deployment, 1, names)


def test_the_check_fails_without_offset_deduplication(deployment):
    launcher = ("-c", WITHOUT_DEDUPLICATION)
    monitors = faults.run_with_faults(deployment, 4, ("kill", "kill"), 1, least_messages=0, launcher=launcher)
    with pytest.raises(AssertionError, match="counted twice"):
        guarantee.assert_counted_once(deployment, monitors)


@pytest.mark.soak
@pytest.mark.parametrize("seed", faults.SOAK_SEEDS)
def test_random_faults_change_nothing(deployment, seed):
    faults.assert_guarantee_holds(deployment, seed, random.Random(seed).choices(ALL, k=3))
