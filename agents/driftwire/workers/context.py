import logging
from dataclasses import dataclass

from driftwire import log
from driftwire.config.schema import Config
from driftwire.events import ANY_MODEL, Event
from driftwire.observe.recent import RecentDrift
from driftwire.observe.view import WorkerStatus
from driftwire.workers.runtime.app import BatchApp
from driftwire.workers.runtime.brokers import Brokers
from driftwire.workers.runtime.catalog import Catalog
from driftwire.workers.runtime.outbox import Outbox, Receipt, partition_for
from driftwire.workers.runtime.producer import Headers
from driftwire.workers.runtime.tasks import OnFailure

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Context:
    """What the stages of a worker share."""

    config: Config
    app: BatchApp
    brokers: Brokers
    outbox: Outbox
    catalog: Catalog
    counts: WorkerStatus
    recent: RecentDrift
    on_failure: OnFailure

    def append(self, partition: int, record: log.Record) -> Receipt:
        """Write to the internal log."""
        return self.outbox.put(self.app.log_topic, partition, None, log.encode(record))

    def report(self, notice: log.Notice) -> None:
        """Every notice goes to the same partition, so one that several workers send becomes one event."""
        self.append(log.partition_of(ANY_MODEL, self.config.topics.partitions), notice)

    def announce(self, event: Event) -> Receipt:
        _log.info("%s: %s", event.kind, event.summary)
        self.recent.published([event])
        return self.publish(self.config.topics.events, event.model.encode(), event.to_json(), event.headers())

    def publish(self, topic: str, key: bytes | None, value: bytes | None, headers: Headers = ()) -> Receipt:
        """Write to an output topic, which its owner may have given any number of partitions."""
        partitions = self.catalog.last_known[topic].partitions
        partition = partition_for(key, partitions) if key and partitions > 1 else 0
        return self.outbox.put(topic, partition, key, value, headers)
