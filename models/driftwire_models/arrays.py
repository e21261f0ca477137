"""The types that the methods take and give."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Codes = NDArray[np.int16]
"""Category numbers, with -1 for a missing value."""
State = dict[str, Any]
"""Plain data and numpy arrays of numbers."""
