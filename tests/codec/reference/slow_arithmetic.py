"""The exact arithmetic that the slow decoders share.

NumPy keeps float32 where a float32 meets a Python number, and never fuses two operations.
"""

import itertools
import math
import operator

import numpy as np

F = np.float32

_ROOT = math.sqrt(math.sqrt(math.sqrt(math.sqrt(2))))
_SIXTEENTHS = F([1, *itertools.accumulate([_ROOT] * 15, operator.mul)])


def running_sum(terms):
    """Along the first axis, from first to last. NumPy's own sum takes another order."""
    return np.add.accumulate(terms)[-1]


def lane_sum(lanes):
    lanes = np.concatenate([lanes, np.zeros(16 - len(lanes), lanes.dtype)])
    while len(lanes) > 1:
        lanes = lanes[: len(lanes) // 2] + lanes[len(lanes) // 2 :]
    return lanes[0]


def rough_log2(values):
    return (values.view(np.int32) - (127 << 23)).astype(F) * F(2**-23)


def activation(sums, least):
    return np.clip(sums.astype(np.int32) >> 11, least, 32767).astype(np.int64)


def network(model, inputs, first_bias):
    """`inputs` has a row for each place. The result has a row for each output."""
    sums = inputs.astype(np.int64) @ model["first"] + first_bias
    for name in ("second", "last"):
        sums = activation(sums, 0) @ model[name] + model[f"{name}_bias"]
    return activation(sums, -32767).T


def power(outputs):
    octaves, sixteenths = np.divmod(np.clip(outputs >> 4, -192, 191), 16)
    return np.ldexp(_SIXTEENTHS[sixteenths], octaves.astype(np.int32))


def family(outputs):
    return np.clip((outputs >> 7) + 3, 0, 5)


def dct(length):
    """A function to a row, in float64."""
    frequency, time = np.indices((length, length))
    turns = frequency * (2 * time + 1) % (4 * length)
    angles, cosines = np.minimum(turns, 4 * length - turns) * (math.pi / (2 * length)), 1
    for n in range(32, 0, -2):
        cosines = 1 - angles * angles / (n * (n - 1)) * cosines
    return np.sqrt(np.where(frequency, 2, 1) / length) * cosines


def to_codes(samples):
    bits, top = samples.view(f"u{samples.itemsize}"), 1 << 8 * samples.itemsize - 1
    if samples.dtype.kind in "if":
        bits = np.where((bits >= top) & (samples.dtype.kind == "f"), ~bits, bits ^ top)
    return bits.astype("u8")


def from_codes(codes, dtype):
    bits, top = codes.astype(f"u{dtype.itemsize}"), 1 << 8 * dtype.itemsize - 1
    if dtype.kind in "if":
        bits = np.where((bits < top) & (dtype.kind == "f"), ~bits, bits ^ top)
    return bits.view(dtype)
