"""The types of arrays, and rows of sweeps that are computed when they are asked for."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]

ROWS_AT_ONCE = 64


class Rows(Protocol):
    """An array of shape (N, F), or anything that hands out slices of one."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Any: ...


class ComputedRows(NDArrayOperatorsMixin):
    """A read-only complex array (N, F) whose rows are computed when they are asked for.

    A slice or a list of rows computes only those. Arithmetic, NumPy's functions and an array's attributes work
    on the whole, and give plain arrays. `compute` turns row numbers (K,) into rows (K, F).
    """

    ndim, dtype = 2, np.dtype(complex)

    def __init__(self, shape: tuple[int, int], compute: Callable[[Index], Complex]) -> None:
        self.shape, self._compute = shape, compute

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            return self[:][key]
        numbers = np.arange(len(self))[key]
        wanted = np.ravel(numbers)
        rows = np.empty((len(wanted), self.shape[1]), complex)
        for start in range(0, len(wanted), ROWS_AT_ONCE):
            rows[start : start + ROWS_AT_ONCE] = self._compute(wanted[start : start + ROWS_AT_ONCE])
        return rows.reshape(*np.shape(numbers), self.shape[1])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(target, ComputedRows) for target in options.get("out", ())):
            raise TypeError("these sweeps are read-only; take a copy with np.asarray")
        arrays = (np.asarray(value) if isinstance(value, ComputedRows) else value for value in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        whole = np.asarray(self)
        whole.flags.writeable = False  # sorting or filling a passing copy would seem to work
        return getattr(whole, name)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickled as its values: the process that gets them may not reach the recording."""
        return np.asarray, (self[:],)

    def __repr__(self) -> str:
        return f"<{self.shape[0]} x {self.shape[1]} complex values, computed on demand>"


def rows_at(s21: Rows, numbers: Index) -> Complex:
    """These rows (K, F), from anything that hands out slices."""
    if isinstance(s21, np.ndarray | ComputedRows):
        return np.asarray(s21[numbers], complex)
    return np.array([s21[number : number + 1][0] for number in numbers], complex)
