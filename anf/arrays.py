"""The array type of all numerical code."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Always float64, but for defects that are measured in extended precision.
Array = NDArray[Any]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

EPSILON = float(np.finfo(np.float64).eps)
# Guards divisions by a magnitude that may be zero, and leaves room to square it.
TINY = 1e-150
