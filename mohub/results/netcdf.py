"""A dataset as a compressed netCDF file."""

from __future__ import annotations

import itertools
import re
import unicodedata
import zlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from decomposition import Workers, release_pages
from mohub.series.timeline import Array

# From so many values on, a variable is compressed here, on threads. The netCDF library would use only one.
_LARGE_VALUES = 100_000
# About so many of its values are compressed together, and stay in the processor's cache.
_CHUNK_VALUES = 30_000


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    """netCDF is strict about names, so odd ones are escaped in the file. `read_dataset` restores them."""
    import netCDF4

    safe = _with_safe_names(dataset)
    variables = {str(name): variable for name, variable in safe.data_vars.variables.items()}
    large = {name: own.values for name, own in variables.items() if own.size >= _LARGE_VALUES and own.dtype == float}
    packed: dict[str, Any] = {
        name: {"zlib": True, "complevel": 1} for name, own in variables.items() if own.size > 1000
    }
    for name, values in large.items():
        packed[name] = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": _chunk_shape(values.shape)}
    # Each chunk goes to the file at once. A cache for each variable would hold a second copy of the dataset.
    cache = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(2**16)
    try:
        with xr.backends.NetCDF4DataStore.open(path, mode="w") as store:
            safe.dump_to_store(store, encoding=packed, writer=_WriterWithout(list(large)))
        if large:
            _fill(path, large)
    except (RuntimeError, OSError) as error:  # The library does not pass on the operating system's reason.
        raise OSError(f"the disk may be full ({getattr(error, 'strerror', None) or error})") from None
    finally:
        netCDF4.set_chunk_cache(*cache)


def read_dataset(path: Path) -> xr.Dataset:
    dataset = xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)
    escaped = [name for name, variable in dataset.data_vars.items() if "original_name" in variable.attrs]
    return dataset.rename_vars({name: dataset[name].attrs.pop("original_name") for name in escaped})


def _with_safe_names(dataset: xr.Dataset) -> xr.Dataset:
    safe = dataset.copy()
    names = {}
    for number, name in enumerate(map(str, dataset.data_vars)):
        if not re.fullmatch(r"\w[^/]{0,120}", name) or name != name.strip() or len(name.encode()) > 250:
            names[name] = f"v{number}_" + re.sub(r"[^\w.]", "_", name, flags=re.ASCII)[:100]
            safe[name].attrs["original_name"] = name
    return safe.rename_vars(names)


class _WriterWithout:
    """Lets xarray define all variables, but leaves the values of some unwritten."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = set(names)

    def add(self, source: Any, target: Any) -> None:
        if target.variable_name not in self._names:
            target[...] = source


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Whole trailing dimensions as far as they fit, and then an even share of the next."""
    lengths = []
    room = _CHUNK_VALUES
    for size in reversed(shape):
        pieces = -(-size // room)
        lengths.append(-(-size // pieces))
        room = max(room // size, 1)
    return tuple(reversed(lengths))


def _fill(path: Path, variables: dict[str, Array]) -> None:
    """Put compressed chunks straight into the file, which is HDF5 underneath."""
    import h5py

    with h5py.File(path, "r+") as file, Workers.of() as workers:
        for name, values in variables.items():
            stored = file[unicodedata.normalize("NFC", name)]  # As netCDF has stored the name.
            shape = stored.chunks
            corners = list(itertools.product(*(range(0, size, step) for size, step in zip(values.shape, shape))))
            for corner, packed in zip(corners, workers.map_here(partial(_packed, values, shape), corners)):
                stored.id.write_direct_chunk(corner, packed)
            release_pages([values])


def _packed(values: Array, shape: tuple[int, ...], corner: tuple[int, ...]) -> bytes:
    """One chunk, as HDF5's filters `shuffle` and `deflate` store it: padded, with all first bytes first."""
    part = values[tuple(slice(start, start + size) for start, size in zip(corner, shape))]
    chunk = np.zeros(shape)
    chunk[tuple(map(slice, part.shape))] = part
    planes = np.ascontiguousarray(chunk.reshape(-1, 1).view(np.uint8).T)
    # Looking only for runs of one byte is faster than looking for any repeats, and packs schedules as well.
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return packer.compress(planes.data) + packer.flush()
