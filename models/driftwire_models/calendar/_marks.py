"""What the calendar remembers of each column's past alarms."""

from typing import ClassVar

import numpy as np

from driftwire_models.calendar._tables import Array, Tables


class Marks(Tables):
    """Slots at which things happened to each column, or 0."""

    BY_COLUMN: ClassVar = {
        "born": ((), np.int32),
        "explained": ((), np.int32),
        "warned": ((), np.int32),
        "uneven": ((24,), np.int32),
        "incidents": ((4,), np.int32),
    }
    born: Array
    explained: Array
    """When the calendar last accounted for a change, which shows a cycle."""
    warned: Array
    uneven: Array
    """By hour of the day: when a part of a slot last differed from the whole, as in a short batch."""
    incidents: Array
    """The beginnings of the latest drifts."""
