"""The encoding with which xarray writes a dataset through Zarr or h5netcdf."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np

from subband._array.blocks import Blocks
from subband._values.options import Effort
from subband.design._errors import OptionError
from subband.tools._chunks import ChunkCoder
from subband.tools._hdf5 import hdf5_options

ByVariable: TypeAlias = float | Mapping[Any, float] | None

_ENGINES = ("zarr", "h5netcdf")
_MARKS = ("_FillValue", "missing_value")
# What a variable of times keeps of its own encoding.
_TIME_KEYS = ("units", "calendar", "dtype", "_FillValue")


def xarray_encoding(
    data: Any,
    *,
    max_error: ByVariable = None,
    relative_error: ByVariable = None,
    rmse: ByVariable = None,
    stable: bool | None = None,
    effort: Effort = "default",
    engine: Literal["zarr", "h5netcdf"] = "zarr",
    zarr_format: Literal[2, 3] = 3,
) -> dict[Hashable, dict[str, Any]]:
    """The `encoding` for a dataset's `to_zarr` or `to_netcdf`, with chunks and gaps seen to.

    Coordinates, their bounds, and variables without a target are lossless. A variable that was
    packed with `scale_factor` is written unpacked. It needs the `xarray` extra.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
    max_error, relative_error, rmse : float or dict, optional
        As for `encode`, in physical units: one number for all data variables, or one for each name.
    stable : bool, optional
        With False, chunks are smaller under `max_error`, but rewriting one adds to its error.
    effort : {"fast", "default", "best"}
    engine : {"zarr", "h5netcdf"}
    zarr_format : {3, 2}
        The same that `to_zarr` gets.

    Returns
    -------
    dict
        For each variable, its encoding.

    Examples
    --------
    >>> import numpy as np, xarray
    >>> data = xarray.Dataset({"t": (("y", "x"), np.eye(9))})
    >>> xarray_encoding(data, max_error={"t": 0.01})["t"]["serializer"]
    {'name': 'subband', 'configuration': {'max_error': 0.01}}
    """
    if engine not in _ENGINES or zarr_format not in (2, 3):
        raise OptionError(f"engine must be {' or '.join(_ENGINES)}, and zarr_format 2 or 3.")
    if not hasattr(data, "data_vars"):
        if getattr(data, "name", None) is None or not hasattr(data, "to_dataset"):
            raise OptionError("xarray_encoding takes a Dataset, or a DataArray that has a name.")
        data = data.to_dataset()
    given = {"max_error": max_error, "relative_error": relative_error, "rmse": rmse}
    targets, encoding = _targets(data, given), dict[Hashable, dict[str, Any]]()
    for name, variable in data.variables.items():
        if variable.dtype.kind not in "biufcmM":
            continue
        encoding[name], nodata = _gaps(variable)
        # Indexes are read whenever the dataset is opened, so they stay readable without the codec.
        if name in data.indexes or not variable.ndim or (not variable.size and engine != "zarr"):
            continue
        options = _in_stored_units(name, variable, targets.get(name, {}))
        if options:
            options |= {"nodata": nodata, "stable": None if "rmse" in options else stable}
        configuration = ChunkCoder(effort=effort, **options).configuration()
        if engine == "h5netcdf":
            encoding[name] |= {"chunksizes": _chunks(variable), **hdf5_options(**configuration)}
        else:
            encoding[name] |= {"chunks": _chunks(variable), **_codec(configuration, zarr_format)}
    return encoding


def _targets(data: Any, given: Mapping[str, ByVariable]) -> dict[Hashable, dict[str, Any]]:
    """For each variable that has any."""
    notes = [
        it for variable in data.variables.values() for it in (variable.attrs, variable.encoding)
    ]
    bounds = {str(it.get(key)) for it in notes for key in ("bounds", "climatology")}
    numeric = [name for name, it in data.data_vars.items() if it.dtype.kind in "iufc"]
    targets: dict[Hashable, dict[str, Any]] = {}
    for option, value in given.items():
        everywhere = {name: value for name in numeric if name not in bounds}
        for name, number in (value if isinstance(value, Mapping) else everywhere).items():
            if name not in numeric:
                raise OptionError(
                    f"{option} names {name!r}, which is no data variable of numbers; those are "
                    f"{', '.join(map(repr, numeric)) or 'none'}."
                )
            if number is not None:
                targets.setdefault(name, {})[option] = number
    return targets


def _gaps(variable: Any) -> tuple[dict[str, Any], Any]:
    """What it keeps of its own encoding, and the value that marks its gaps in the store, if any."""
    old = variable.encoding
    if variable.dtype.kind in "mM":
        return {key: old[key] for key in _TIME_KEYS if key in old}, None
    # The mark of a packed variable could be any value once it is unpacked, so NaN stands in.
    is_packed = "scale_factor" in old or "add_offset" in old or "_Unsigned" in old
    kept = {} if is_packed else {key: old[key] for key in _MARKS if old.get(key) is not None}
    marks = (it[key] for key in _MARKS for it in (variable.attrs, kept) if key in it)
    mark = next((it for it in map(np.ravel, marks) if np.isfinite(it[0])), None)
    if mark is None or variable.dtype.kind in "bc":
        return kept, None
    return kept, mark.astype(variable.dtype)[0].item()


def _in_stored_units(name: Hashable, variable: Any, options: dict[str, Any]) -> dict[str, Any]:
    """A variable that was opened without decoding is still packed."""
    ChunkCoder(**options)
    if "relative_error" in options and variable.attrs.get("add_offset"):
        raise OptionError(f"{name!r} is packed with an offset; decode it for a relative_error.")
    scale = abs(float(np.ravel(variable.attrs.get("scale_factor", 1))[0])) or 1
    return {key: it if key == "relative_error" else it / scale for key, it in options.items()}


def _chunks(variable: Any) -> tuple[int, ...]:
    """Those of Dask must each hold whole ones, or two tasks would write to the same."""
    if variable.chunks is None:
        return Blocks.of(variable.shape).block
    return tuple(max(math.gcd(*(lengths[:-1] or lengths)), 1) for lengths in variable.chunks)


def _codec(configuration: dict[str, Any], zarr_format: int) -> dict[str, Any]:
    if zarr_format == 3:
        serializer = {"name": "subband", "configuration": configuration}
        return {"serializer": serializer, "compressors": None, "filters": None}
    from subband.tools._numcodecs import Subband

    return {"compressors": (Subband(**configuration),), "filters": None}
