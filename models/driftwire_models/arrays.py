"""The types that the methods take and give."""

from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Codes = NDArray[np.int16]
"""Category numbers, with -1 for a missing value."""
State = dict[str, Any]
"""Plain data and numpy arrays of numbers."""

MISSING: Final = -1
"""The code of a missing value."""
TEXT_FLOOR: Final = 2.0**1000
"""In a column of floats, values from here up are hashes of texts."""
