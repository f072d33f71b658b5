"""Values as strict JSON data. Every command imports this, so it imports no library."""

import math
import os
from collections.abc import Mapping
from typing import Any


def json_data(data: object) -> Any:
    """NaN and infinity become None, arrays become lists, and paths become text."""
    if hasattr(data, "tolist"):
        data = data.tolist()
    if isinstance(data, Mapping):
        return {str(name): json_data(value) for name, value in data.items()}
    if isinstance(data, list | tuple):
        return [json_data(value) for value in data]
    if isinstance(data, float) and not math.isfinite(data):
        return None
    return os.fspath(data) if isinstance(data, os.PathLike) else data
