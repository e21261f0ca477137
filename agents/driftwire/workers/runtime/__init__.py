"""Every use of the internals of Faust and aiokafka, whose versions are pinned for that reason.

Faust keeps the group, the agents and the table. What it does a record at a time (fetching, acknowledging,
recovering, sending) is replaced here by work on whole batches, with offsets that the caller controls.
"""

import logging
from functools import partial

import aiokafka.client
from aiokafka.protocol.metadata import MetadataRequest

# aiokafka has no setting for this, and would create a source topic merely by asking about it.
aiokafka.client.MetadataRequest = partial(MetadataRequest, allow_auto_topic_creation=False)

FAUST_LOGGER = logging.getLogger("faust")
"""For subclasses of Faust's services, whose chatter would otherwise count as Driftwire's."""
