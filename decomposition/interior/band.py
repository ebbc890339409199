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
    """A Fortran routine from one of SciPy's Cython modules. It takes pointers, and releases the lock."""
    capsule = module.__pyx_capi__[name]
    api = ctypes.pythonapi
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))(capsule)
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address(capsule, signature))


_dpbtrf = _routine(cython_lapack, "dpbtrf", 6)  # Factorise a band.
_dpbtrs = _routine(cython_lapack, "dpbtrs", 9)  # Solve with both its factors.
_dtbtrs = _routine(cython_lapack, "dtbtrs", 11)  # Solve with one.
_dgemm = _routine(cython_blas, "dgemm", 13)  # Multiply dense blocks.
_dtrsm = _routine(cython_blas, "dtrsm", 11)  # Solve with a dense triangle.
_ONE, _MINUS_ONE = (ctypes.byref(ctypes.c_double(value)) for value in (1, -1))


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
        self.storage = storage
        self.size = size
        self.width = width
        self._status = ctypes.c_int(0)
        self._shape = _integer(size), _integer(width)
        self._band = storage.ctypes.data, _integer(stride(width))
        self._single = _integer(1)

    def factor(self) -> bool:
        """Overwrite the matrix with its factor L, and say whether it was positive definite."""
        _dpbtrf(b"L", *self._shape, *self._band, ctypes.byref(self._status))
        return self._status.value == 0

    def solve(self, address: int) -> None:
        """Overwrite the vector v at this address with (L Lᵀ)⁻¹ v."""
        _dpbtrs(b"L", *self._shape, self._single, *self._band, address, self._shape[0], ctypes.byref(self._status))

    def forward(self, vectors: Array) -> None:
        """Overwrite each row v of a contiguous table with L⁻¹ v."""
        count = _integer(len(vectors))
        start = vectors.ctypes.data
        length, width = self._shape
        if self.width < BAND_BLOCK_WIDTH:
            _dtbtrs(b"L", b"N", b"N", length, width, count, *self._band, start, length, ctypes.byref(self._status))
            return
        # With one number less to a column, the band reads as a dense matrix.
        column = stride(self.width)
        dense = _integer(column - 1)
        itemsize = vectors.itemsize
        for at in range(0, self.size, self.width):
            height = width if at + self.width <= self.size else _integer(self.size - at)
            diagonal = self._band[0] + itemsize * at * column
            here = start + itemsize * at
            if at:
                left = diagonal - itemsize * self.width * (column - 1)
                above = here - itemsize * self.width
                _dgemm(b"N", b"N", height, count, width, _MINUS_ONE, left, dense, above, length, _ONE, here, length)
            _dtrsm(b"L", b"L", b"N", b"N", height, count, _ONE, diagonal, dense, here, length)
