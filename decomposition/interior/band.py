"""The Cholesky factor of a band matrix.

SciPy's wrappers hold the interpreter's lock and copy their arguments. So its LAPACK and BLAS are called through the
addresses that it publishes for Cython, which lets threads work side by side, and on parts of an array.
"""

from __future__ import annotations

import ctypes
from typing import Any

from scipy.linalg import cython_blas, cython_lapack

from decomposition.problem.arrays import Array

# From this width on, a band is solved block by block. That is faster for each entry, but takes two calls a block.
BAND_BLOCK_WIDTH = 32


def _routine(module: Any, name: str, arguments: int) -> Any:
    capsule, api = module.__pyx_capi__[name], ctypes.pythonapi
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))(capsule)
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address(capsule, signature))


_FACTOR, _SOLVE = _routine(cython_lapack, "dpbtrf", 6), _routine(cython_lapack, "dpbtrs", 9)
_FORWARD = _routine(cython_lapack, "dtbtrs", 11)
_BLOCK_PRODUCT, _BLOCK_SOLVE = _routine(cython_blas, "dgemm", 13), _routine(cython_blas, "dtrsm", 11)
_ONE, _MINUS_ONE = (ctypes.byref(ctypes.c_double(value)) for value in (1, -1))
_BYTES = 8


def _integer(value: int) -> Any:
    return ctypes.byref(ctypes.c_int(value))


def stride(width: int) -> int:
    """The numbers stored for each column. A wide band is padded with zeros, so that its blocks are full squares."""
    return width + 1 if width < BAND_BLOCK_WIDTH else 2 * width


class BandMatrix:
    """A positive definite matrix of `size` rows, whose entry (i, j) is `storage[j * stride(width) + i - j]`.

    Only the lower triangle is stored, and `width` is the largest i - j in it.
    """

    def __init__(self, storage: Array, size: int, width: int) -> None:
        self.storage, self.size, self.width = storage, size, width
        self._address, self._status = storage.ctypes.data, ctypes.c_int(0)
        self._shape = _integer(size), _integer(width)
        self._stride, self._single = _integer(stride(width)), _integer(1)

    def factor(self) -> bool:
        """Overwrite the matrix with its factor L, and say whether it was positive definite."""
        _FACTOR(b"L", *self._shape, self._address, self._stride, ctypes.byref(self._status))
        return self._status.value == 0

    def solve(self, address: int) -> None:
        """Overwrite the vector v at this address with (L Lᵀ)⁻¹ v."""
        band = self._address, self._stride
        _SOLVE(b"L", *self._shape, self._single, *band, address, self._shape[0], ctypes.byref(self._status))

    def forward(self, vectors: Array) -> None:
        """Overwrite each row v of a contiguous table with L⁻¹ v."""
        count, start, (length, width) = _integer(len(vectors)), vectors.ctypes.data, self._shape
        if self.width < BAND_BLOCK_WIDTH:
            band = self._address, self._stride
            _FORWARD(b"L", b"N", b"N", length, width, count, *band, start, length, ctypes.byref(self._status))
            return
        # With one number less to a column, the band reads as a dense matrix.
        step, column = self.width, stride(self.width)
        dense = _integer(column - 1)
        for at in range(0, self.size, step):
            height = width if at + step <= self.size else _integer(self.size - at)
            diagonal, here = self._address + _BYTES * at * column, start + _BYTES * at
            if at:
                left, above = diagonal - _BYTES * step * (column - 1), here - _BYTES * step
                _BLOCK_PRODUCT(
                    b"N", b"N", height, count, width, _MINUS_ONE, left, dense, above, length, _ONE, here, length
                )
            _BLOCK_SOLVE(b"L", b"L", b"N", b"N", height, count, _ONE, diagonal, dense, here, length)
