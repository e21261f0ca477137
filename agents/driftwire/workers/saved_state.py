"""The keys of the changelog, and the choice of a snapshot to restore.

No key is ever written with two values, so a former owner can overwrite nothing. Heads are ordered by
ownership, so what it writes late is not chosen over its successor's.
"""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from driftwire.config.schema import Config
from driftwire.errors import FormatVersionError
from driftwire.monitor.partition import Monitor, References
from driftwire.monitor.snapshot import IncompleteSnapshot
from driftwire.workers.topics import partitions_changed

_log = logging.getLogger(__name__)

KEY_VERSION = 1
_WARNED = f"{KEY_VERSION}/warned/"


class Head(NamedTuple):
    """The name of a snapshot. A greater one is newer."""

    epoch: int
    """One more than the greatest that its owner found."""
    generation: int
    """The group's, when its owner took over. It orders owners that found the same epochs."""
    number: int
    partitions: int
    log_id: str

    @property
    def key(self) -> str:
        return "/".join(map(str, (KEY_VERSION, "head", *self)))

    @property
    def piece_prefix(self) -> str:
        return f"{KEY_VERSION}/piece/{self.epoch}/{self.generation}/{self.number}"


def heads_in(stored: Mapping[str, bytes]) -> list[Head]:
    """The newest first."""
    heads = []
    for key in stored:
        version, _, rest = key.partition("/")
        kind, *fields = rest.split("/", 5)
        if version.isdecimal() and int(version) > KEY_VERSION:
            raise FormatVersionError("The saved state", version, KEY_VERSION)
        if kind == "head":
            epoch, generation, number, partitions = map(int, fields[:4])
            heads.append(Head(epoch, generation, number, partitions, fields[4]))
    return sorted(heads, reverse=True)


def warning_key(identity: str) -> str:
    """Forecast warnings come from outside the core, so the snapshot does not know which were sent."""
    return _WARNED + identity


def warnings_in(stored: Mapping[str, bytes]) -> list[str]:
    return [key.removeprefix(_WARNED) for key in stored if key.startswith(_WARNED)]


def restore(
    config: Config, stored: Mapping[str, bytes], references: References
) -> tuple[Monitor, Head | None]:
    """The newest whole snapshot and its head, or else an empty monitor."""
    for head in heads_in(stored):
        if head.partitions != config.topics.partitions:
            raise partitions_changed(f"The saved state is for {head.partitions} partitions", config)
        try:
            return Monitor.restore(config, stored[head.key], stored, references), head
        except IncompleteSnapshot as error:
            _log.warning("%s It is passed over.", error)
    return Monitor(config, references), None
