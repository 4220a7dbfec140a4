"""Annotations that give an array's type of element and its number of dimensions.

To a type checker each is just an array. A compiled kernel takes its signature from them.
"""

from typing import Annotated

import numpy as np

Floats = Annotated[np.ndarray, np.float64, 1]
Floats2D = Annotated[np.ndarray, np.float64, 2]
Floats3D = Annotated[np.ndarray, np.float64, 3]
Floats4D = Annotated[np.ndarray, np.float64, 4]

Singles = Annotated[np.ndarray, np.float32, 1]
Singles2D = Annotated[np.ndarray, np.float32, 2]
Singles3D = Annotated[np.ndarray, np.float32, 3]

Complexes = Annotated[np.ndarray, np.complex128, 1]
Complexes2D = Annotated[np.ndarray, np.complex128, 2]

Ints = Annotated[np.ndarray, np.int64, 1]
Ints2D = Annotated[np.ndarray, np.int64, 2]
Ints3D = Annotated[np.ndarray, np.int64, 3]

Bools = Annotated[np.ndarray, np.bool_, 1]
Bools2D = Annotated[np.ndarray, np.bool_, 2]
Bools3D = Annotated[np.ndarray, np.bool_, 3]

Int8s = Annotated[np.ndarray, np.int8, 1]
Int32s = Annotated[np.ndarray, np.int32, 1]
Int32s2D = Annotated[np.ndarray, np.int32, 2]
UInt8s = Annotated[np.ndarray, np.uint8, 1]
UInt32s = Annotated[np.ndarray, np.uint32, 1]
UInt64s2D = Annotated[np.ndarray, np.uint64, 2]
