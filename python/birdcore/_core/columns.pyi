from typing import Any

import numpy as np
from numpy.typing import NDArray

TEXT: int
NUMBER: int
LOCAL_TIME: int
UTC_TIME: int
OTHER_NUMBER: float
NO_TIME: int
OTHER_TIME: int

def read(
    data: bytes,
    separator: str,
    decimal_mark: str,
    is_last: bool,
    positions_and_types: list[tuple[int, int]],
    /,
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64], list[Any]]: ...
