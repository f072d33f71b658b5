"""The numbers in a file of NumPy or MATLAB."""

import io
import math
import zipfile
from typing import Any

import numpy as np

from subband.design._banks.bank import FloatArray
from subband.design._banks.limits import MAX_FILE_BYTES
from subband.design._errors import SubbandError

# The variable, or the comment, that holds a bank file beside a table of its filters.
WHOLE_FILE = "bank_file"

_NPY, _NPZ, _MAT = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB "
_HDF5_MAT = b"MATLAB 7.3"
_BYTE_ORDERS = b"IM", b"MI"


def is_array_file(data: bytes) -> bool:
    # A text may start with the word, but only a MAT-file has its byte order after the title.
    return data.startswith((_NPY, _NPZ)) or (
        data.startswith(_MAT) and data[126:128] in _BYTE_ORDERS
    )


def read_arrays(data: bytes) -> tuple[dict[str, FloatArray], str]:
    """By name, all that hold more than one number, and the text of any whole bank file.

    The array of a .npy file has no name.
    """
    if data.startswith(_HDF5_MAT):
        raise SubbandError("it is a MAT-file of version 7.3; save it with -v7.")
    try:
        found = _read_mat(data) if data.startswith(_MAT) else _read_numpy(data)
    except Exception as error:  # NumPy and SciPy raise a dozen kinds on a damaged file
        raise SubbandError(f"it cannot be read as arrays of numbers ({error}).") from error
    whole = str(found.pop(WHOLE_FILE, ""))
    arrays = {name: np.squeeze(array) for name, array in found.items() if np.size(array) > 1}
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "iufc"}
    for name, array in arrays.items():
        if np.iscomplex(array).any() or not np.isfinite(array).all():
            raise SubbandError(f"every tap of {name or 'its array'} must be real and finite.")
    return {name: array.real.astype(np.float64) for name, array in arrays.items()}, whole


def _read_numpy(data: bytes) -> dict[str, Any]:
    if data.startswith(_NPY):
        return {"": np.load(io.BytesIO(data), allow_pickle=False)}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_bytes(sum(entry.file_size for entry in archive.infolist()))
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return dict(arrays)


def _read_mat(data: bytes) -> dict[str, Any]:
    """The fields of a struct and the cells of a cell array count as variables."""
    from scipy.io import loadmat, whosmat

    _check_bytes(sum(8 * math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(data))))
    found: dict[str, Any] = {}
    for name, value in loadmat(io.BytesIO(data), simplify_cells=True).items():
        if isinstance(value, dict):
            found |= value
        elif isinstance(value, np.ndarray) and value.dtype == object:
            found |= {f"{name}{number}": cell for number, cell in enumerate(value.ravel())}
        elif not name.startswith("__"):
            found[name] = value
    return found


def _check_bytes(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise ValueError(f"they take more than {MAX_FILE_BYTES // 2**20} MiB")
