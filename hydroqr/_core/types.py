"""Array aliases and the error that every layer shares."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


class FitError(ValueError):
    """One gauge's data cannot be fitted. The message becomes that gauge's status, and the others go on."""
