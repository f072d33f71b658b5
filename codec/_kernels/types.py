"""The types that kernels declare.

In a kernel's signature an array has one axis, unless `Annotated` gives another count. Elsewhere
the plain names stand for any count.
"""

from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Of a vector.
LANES = 16

Ints: TypeAlias = NDArray[np.int32]
Longs: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]
# A kernel that takes these has two signatures: all of them float32, or all float64.
Reals: TypeAlias = NDArray[np.floating[Any]]
Bytes: TypeAlias = NDArray[np.uint8]
Mask: TypeAlias = NDArray[np.bool_]

Bytes3D: TypeAlias = Annotated[Bytes, 3]
Ints2D: TypeAlias = Annotated[Ints, 2]
Ints3D: TypeAlias = Annotated[Ints, 3]
Longs2D: TypeAlias = Annotated[Longs, 2]
Floats2D: TypeAlias = Annotated[Floats, 2]
Floats3D: TypeAlias = Annotated[Floats, 3]
Floats4D: TypeAlias = Annotated[Floats, 4]
Doubles2D: TypeAlias = Annotated[Doubles, 2]
Reals2D: TypeAlias = Annotated[Reals, 2]

# A plain `float` has 64 bits.
Float32: TypeAlias = Annotated[float, np.float32]
