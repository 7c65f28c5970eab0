"""The array type of all numerical code."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Precision = type[np.float64] | type[np.longdouble]

EPSILON = float(np.finfo(np.float64).eps)
# Guards divisions by a magnitude that may be zero, and leaves room to square it.
TINY = 1e-150
