"""Type aliases shared across the package."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]

Side = Literal["two-sided", "greater", "less"]
Alternative = Literal["two-sided", "greater", "less", "concordant"]
