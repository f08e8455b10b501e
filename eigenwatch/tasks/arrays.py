"""Names for the arrays that the mathematics passes around."""

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating]
Complex = NDArray[np.inexact]  # a real array will do as well
Indices = NDArray[np.integer]
Mask = NDArray[np.bool_]
