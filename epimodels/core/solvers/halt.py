"""The flag by which a long loop is told to stop. It is an array, so compiled code can read it."""

import numpy as np
from numpy.typing import NDArray

Halt = NDArray[np.int64]
"""One number, which long loops watch. It is set when their result is no longer wanted."""


def new_halt() -> Halt:
    return np.zeros(1, dtype=np.int64)
