"""Names for the arrays that the mathematics passes around."""

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating]
Complex = NDArray[np.complexfloating]
Indices = NDArray[np.integer]
Mask = NDArray[np.bool_]
