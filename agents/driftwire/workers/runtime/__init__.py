"""Every use of the internals of Faust and aiokafka, whose versions are pinned for that reason.

Faust keeps the group, the agents and the table. What it does a record at a time (fetching, acknowledging,
recovering, sending) is replaced here by work on whole batches, with offsets that the caller controls.

From the bottom up: `protocol`, `connection` and `brokers` exchange requests; `catalog` knows the topics and
their leaders; `fetcher` reads and `outbox` writes; `group`, `table` and `app` adapt Faust. Nothing here
imports the rest of `workers`.
"""

import logging

FAUST_LOGGER = logging.getLogger("faust")
"""For subclasses of Faust's services, whose messages would otherwise be logged as Driftwire's."""
