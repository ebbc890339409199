"""The dataset in its file. netCDF is strict about names, so odd ones are escaped there and restored on reading."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    safe = dataset.copy()
    names = {}
    for number, name in enumerate(map(str, dataset.data_vars)):
        if not re.fullmatch(r"\w[^/]{0,120}", name) or name != name.strip() or len(name.encode()) > 250:
            names[name] = f"v{number}_" + re.sub(r"[^\w.]", "_", name, flags=re.ASCII)[:100]
            safe[name].attrs["original_name"] = name
    safe = safe.rename_vars(names)
    packed = {name: {"zlib": True, "complevel": 1} for name, variable in safe.data_vars.items() if variable.size > 1000}
    try:
        with _without_chunk_cache():
            safe.to_netcdf(path, engine="netcdf4", encoding=packed)
    except (RuntimeError, OSError) as error:  # The library does not pass on the operating system's reason.
        raise OSError(f"the disk may be full ({getattr(error, 'strerror', None) or error})") from None


@contextmanager
def _without_chunk_cache() -> Iterator[None]:
    """Each chunk goes to the file at once. A cache for each variable would hold a second copy of the dataset."""
    import netCDF4

    before = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(2**16)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*before)


def read_dataset(path: Path) -> xr.Dataset:
    dataset = xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)
    escaped = [name for name, variable in dataset.data_vars.items() if "original_name" in variable.attrs]
    return dataset.rename_vars({name: dataset[name].attrs.pop("original_name") for name in escaped})
