"""A slow decoder of an array's blocks that follows docs/format-array.md.

It borrows the header's parser.
"""

import itertools
import math

import numpy as np
from slow_arithmetic import F, from_codes, to_codes
from slow_axis import transform_of
from slow_coder import Coder, clip, plain_tables, unfold
from slow_levels import levels
from slow_quick_dpcm import dpcm

from subband._array.header import read_header
from subband._stream.fields import FieldReader

FLAG_NEIGHBOURS = [(0, 0, -1), (0, -1, 0), (0, -1, -1), (0, -1, 1), (0, 0, -2), (0, -2, 0),
                   (0, -1, 2), (-1, 0, 0), (-1, 0, -1), (-1, -1, 0), (-1, 0, 1),
                   (-1, 1, 0)]  # fmt: skip


def array(stream):
    """The samples, and the mask."""
    header = read_header(stream)
    shape, sides = header.blocks.shape, header.blocks.block
    samples, mask = np.zeros(shape, header.dtype), np.zeros(shape, bool)
    nodata, fresh = float(stream.metadata.get("nodata", "nan")), []
    corners = itertools.product(*map(range, [0] * len(shape), shape, sides))
    for number, corner in enumerate(corners):
        window = (*(slice(at, at + side) for at, side in zip(corner, sides, strict=True)), ...)
        block, box = Block(stream.chunk(number), header, nodata), samples[window]
        if header.has_slabs:
            box[...] = block.slab(box.nbytes, fresh).reshape(box.shape)
        else:
            box[...], mask[window] = block.read(box.shape, header.dtype)
    return samples, mask


def arranged(lengths):
    """The order of a block's axes, and the shape of its volume."""
    kept = len(lengths)
    while kept > 1 and lengths[kept - 1] <= min(
        64 if kept == 2 else 15, max(lengths[: kept - 1]) // 4
    ):
        kept -= 1
    order = [*range(kept, len(lengths)), *range(kept)]
    shape = [lengths[axis] for axis in order]
    if len(shape) == 2 and shape[0] <= min(64, shape[1] // 4):
        shape.insert(1, 1)
    return order, (*[1] * (3 - len(shape)), *shape)


def in_three_axes(shape):
    return math.prod(shape[:-2]), *shape[-2:]


def each(function, *arrays, dtype):
    """For arithmetic on Python's own integers."""
    values = map(function, *(it.ravel().tolist() for it in arrays))
    return np.array(list(values), dtype).reshape(arrays[0].shape)


def magnitude(level, step, knee, offset, octaves):
    if knee and level <= knee:
        return max(level, 2**-12) * step
    exponent, power = clip((level - knee) * octaves, -2200, 2200), 1
    rest = (exponent - math.floor(exponent)) * 0.6931471805599453
    for n in range(18, 0, -1):
        power = 1 + rest / n * power
    return math.ldexp((max(knee, 1) * step - offset) * power, math.floor(exponent)) + offset


def copied(copies, fresh, known=()):
    samples, fresh = list(known), iter(fresh)
    for gap, length, distance in copies:
        samples += itertools.islice(fresh, gap)
        for _ in range(length):
            samples.append(samples[-distance])
    return [*samples[len(known) :], *fresh]


class Block:
    def __init__(self, chunk, header, nodata):
        self.reader, self.header, self.nodata = FieldReader(chunk), header, nodata
        self.dtype, self.tools = np.zeros(0, header.dtype).real.dtype, header.tools

    def uint(self):
        return self.reader.uint("", high=2**64)

    def samples(self, count):
        data = self.reader.raw("", count * self.dtype.itemsize)
        return np.frombuffer(data, self.dtype.newbyteorder("<")).astype(self.dtype)

    def slab(self, size, earlier):
        """It adds its fresh samples to those of the `earlier` slabs."""
        known = [it for _ in range(self.uint()) for it in earlier[-self.uint()]]
        copies = self.list_of_copies()
        count = size // self.dtype.itemsize - sum(length for _, length, _ in copies)
        earlier.append(self.read((count,), self.dtype)[0] if count else [])
        return np.array(copied(copies, earlier[-1], known), self.dtype).view(self.header.dtype)

    def read(self, shape, dtype):
        parts = 2 if dtype.kind == "c" else 1
        lengths = [length for length in (*shape, parts) if length > 1]
        order, volume_shape = arranged(lengths)
        mask = self.flags(volume_shape) if self.header.is_masked else np.zeros(volume_shape, bool)
        samples, mask = (
            it.reshape([lengths[axis] for axis in order]).transpose(np.argsort(order)).flatten()
            for it in (self.volume(volume_shape), mask)
        )
        assert not self.reader.remaining
        return samples.view(dtype).reshape(shape), mask[::parts].reshape(shape)

    def volume(self, shape):
        skipped, marked = self.marks(shape)
        if not (method := self.uint()):
            volume = self.lossless(skipped, self.tools.scheme)
            volume[skipped] = marked
            return volume
        if method > 3:
            volume = self.rounded(skipped, is_logarithmic=method == 5)
            volume[skipped] = marked
            return volume
        self.ends = self.samples(2)
        self.width = self.ends[1].item() - self.ends[0].item()
        if method == 1:
            unit, bound = self.grid()
            volume = self.at_levels(self.integers(skipped, self.tools.scheme, bound), unit)
        elif method == 2:
            volume = self.at_heights(self.transformed(shape) * float(self.width))
        else:
            volume = self.corrected(self.transformed(shape))
        self.avoid_nodata(volume)
        patched, patches = self.marks(shape)
        volume[skipped], volume[patched] = marked, patches
        return volume

    def flags(self, shape):
        data, flags = self.reader.blob(""), {}
        if not data:
            return np.zeros(shape, bool)
        coder = Coder(data, plain_tables(1), 0)
        for z, y, x in np.ndindex(in_three_axes(shape)):
            around = (flags.get((z + dz, y + dy, x + dx), False) for dz, dy, dx in FLAG_NEIGHBOURS)
            flags[z, y, x] = coder.counted_bit(tuple(around))
        return np.reshape(list(flags.values()), shape)

    def marks(self, shape):
        where = self.flags(shape)
        return where, self.row(int(where.sum())) if where.any() else []

    def row(self, count):
        return self.lossless(np.zeros((1, 1, count), bool), 0).ravel() if count else []

    def of_type(self, dtype, read, *arguments):
        own, self.dtype = self.dtype, np.dtype(dtype)
        found, self.dtype = read(*arguments), own
        return found

    def rounded(self, skipped, is_logarithmic):
        is_float, zeros = self.dtype.kind == "f", np.zeros_like(skipped)
        shift, headroom = (0, 0) if is_float else (self.uint(), self.uint())
        step = self.reader.real("", "d") if is_float or is_logarithmic else self.uint()
        if is_logarithmic:
            grid = step, self.uint(), self.reader.real("", "d"), self.reader.real("")
            zeros, negative = self.flags(skipped.shape), False
        else:
            parts = self.uint()
        kept, values = self.marks(skipped.shape)
        skipped, found = skipped | zeros | kept, np.zeros(skipped.shape, "i8")
        if is_logarithmic and not skipped.all():
            found, negative = self.of_type("i8", self.signed, skipped, grid)
        elif not skipped.all():
            found = self.of_type("i8", self.lossless, skipped, self.tools.scheme)
        if is_logarithmic:
            sizes = each(lambda level: magnitude(level, *grid), found, dtype=float)
            if is_float:
                sizes = np.maximum(sizes, np.finfo(self.dtype).smallest_subnormal)
            else:
                sizes = each(lambda size: max(round(size), 1), sizes, dtype=object)
            numbers = np.where(negative, -sizes, sizes)
        elif is_float:
            numbers = found / parts * step
        else:
            numbers = (2 * found.astype(object) * step + parts) // (2 * parts)
        if not is_float:
            low, high = np.iinfo(self.dtype).min >> shift, np.iinfo(self.dtype).max >> shift
            numbers = each(
                lambda it: clip(it, low, high - headroom) << shift, numbers, dtype=object
            )
        volume = numbers.astype(self.dtype)
        self.avoid_nodata(volume)
        volume[zeros], volume[kept] = 0, values
        return volume

    def signed(self, skipped, grid):
        if not (count := self.uint()):
            negative = self.flags(skipped.shape)
            return self.lossless(skipped, self.tools.scheme), negative
        top, members = unfold(self.uint()), {}
        for level in range(top - 16 * count, top + 1):
            share = magnitude(level, *grid) / magnitude(top, *grid)
            members.setdefault(math.floor(share * count + 0.5), []).append(level)
        found = self.lossless(skipped, self.tools.scheme)
        coder, negative = Coder(self.reader.blob(""), plain_tables(1), 0), found < 0
        depths = iter(self.row(int((found[~skipped] == 0).sum())))
        for place in zip(*np.nonzero(~skipped), strict=True):
            if not (group := abs(int(found[place]))):
                depth, negative[place] = divmod(next(depths), 2)
                found[place] = members[0][-1] - depth
            else:
                levels = members.get(group, [top + group - count])
                found[place] = levels[coder.among(len(levels))]
        return found, negative

    def ranks(self, count):
        table = self.row(self.uint())
        coder = Coder(self.reader.blob(""), plain_tables(1), 0)
        for _ in range(count):
            bits = "0"
            for _ in range((len(table) - 1).bit_length()):
                bits += str(int(coder.counted_bit(bits)))
            yield table[int(bits, 2)]

    def labels(self, skipped):
        coder, found = Coder(self.reader.blob(""), plain_tables(1), 0), {}
        bits, runs = f"u{self.dtype.itemsize}", [0, 0, 0]
        new = iter(np.array(self.row(self.uint()), self.dtype).view(bits).tolist())
        for (z, y, x), is_skipped in np.ndenumerate(skipped.reshape(in_three_axes(skipped.shape))):
            around = [found.get((z + dz, y + dy, x + dx), 0) for dz, dy, dx in FLAG_NEIGHBOURS]
            is_due = 0 < runs[-1] == runs[-2] == runs[-3]
            taken = (
                value
                for value in dict.fromkeys(around)
                if is_skipped or coder.counted_bit((is_due, *(it == value for it in around)))
            )
            value = next(taken, None)
            found[z, y, x] = next(new) if value is None else value
            runs += [0] * (found[z, y, x] != around[0])
            runs[-1] += not is_skipped
        return np.array(list(found.values()), bits).view(self.dtype).reshape(skipped.shape)

    def list_of_copies(self):
        number = self.uint()
        rows = (
            self.of_type("i4", self.row, number).tolist()
            if number > 8
            else [self.uint() for _ in range(number)]
            for _ in range(3)
        )
        return list(zip(*rows, strict=True))

    def copies(self, count):
        copies = self.list_of_copies()
        return copied(copies, self.row(count - sum(length for _, length, _ in copies)))

    def integers(self, skipped, scheme, bound=0):
        peak, shape = self.uint(), in_three_axes(skipped.shape)
        shift = max(peak.bit_length() - 30, 0)
        top = dpcm(
            self.reader.blob(""), scheme, shape, peak >> shift, bound, skipped.reshape(shape)
        )
        numbers = top.reshape(skipped.shape).astype("u8") << np.uint64(shift)
        if shift:
            numbers[~skipped] |= self.noise([shift] * int((~skipped).sum()))
        return numbers

    def noise(self, widths):
        data, numbers = self.reader.blob(""), np.zeros(len(widths), "u8")
        coder = Coder(data, plain_tables(12), 3)
        for n, width in enumerate(widths if data else []):
            shortfall = coder.number(160 * min(width, 11) + (43 if width > 24 else 44))
            if shortfall and (length := (width + 1 - shortfall) % 65):
                first = min(length - 1, 32)
                top = 1 << first | coder.bits(first)
                numbers[n] = top << length - 1 - first | coder.bits(length - 1 - first)
        return numbers

    def lossless(self, skipped, scheme):
        form, volume = self.uint(), np.zeros(skipped.shape, self.dtype)
        if form < 2:
            volume[~skipped] = self.samples(int((~skipped).sum()) if form else 1)
            return volume
        if form == 5:
            return self.labels(skipped)
        if form > 5:
            volume[~skipped] = [*(self.copies if form == 6 else self.ranks)(int((~skipped).sum()))]
            return volume
        zeros = self.uint()
        if form == 2:
            least, unit = np.uint64(self.uint()), np.uint64(self.uint())
            return self.from_short_codes(least + self.integers(skipped, scheme) * unit, zeros)
        if form == 3:
            return self.row(self.uint())[self.integers(skipped, scheme)]
        volume[~skipped] = self.on_lattice(skipped, scheme, zeros)
        return volume

    def from_short_codes(self, codes, zeros):
        bits = from_codes(codes << np.uint64(zeros), self.dtype).view(f"u{self.dtype.itemsize}")
        return (bits >> zeros << zeros).view(self.dtype)

    def on_lattice(self, skipped, scheme, zeros):
        first, step, offset = unfold(self.uint()), *(self.reader.real("", "d") for _ in range(2))
        divides, kind = self.uint(), np.finfo(self.dtype)
        multiples = self.integers(skipped, scheme)[~skipped].astype(float) + first
        points = ((multiples / step if divides else multiples * step) + offset).astype(self.dtype)
        spacing = math.frexp(1 / step if divides else step)[1] - 1
        exponents = [math.frexp(it)[1] - 1 if it else kind.minexp for it in points.tolist()]
        widths = [clip(spacing - e + kind.nmant - zeros, 0, kind.bits - zeros) for e in exponents]
        codes = each(
            lambda code, miss: ((code >> zeros) + unfold(miss)) % 2**64,
            to_codes(points),
            self.noise(widths),
            dtype="u8",
        )
        return self.from_short_codes(codes, zeros)

    def grid(self):
        return self.reader.real("", "d") if self.dtype.kind == "f" else self.uint(), self.uint()

    def at_levels(self, levels, unit):
        kind = float if self.dtype.kind == "f" else object
        return self.at_heights(levels.astype(kind) * unit)

    def at_heights(self, heights):
        low, high = self.ends.tolist()
        if self.dtype.kind == "f":
            return np.minimum(heights + low, high).astype(self.dtype)

        def sample(height):
            whole = min(round(height), 2**64 - 2048) if isinstance(height, float) else height
            return min(low + whole, high)

        return each(sample, heights, dtype=self.dtype)

    def whole_numbers(self, data, shape):
        return levels(data, [[length] for length in shape], self.tools.model)

    def axis(self, length):
        if (kind := self.uint()) != 2:
            return transform_of(kind, length, self.tools.tree)
        shape = 1, self.uint(), length
        return transform_of(
            kind, length, vectors=self.whole_numbers(self.reader.blob(""), shape)[0]
        )

    def transformed(self, shape):
        """The shares of the range, as float64."""
        axes = [self.axis(length) for length in shape]
        mean, step = self.reader.real(""), self.reader.real("")
        one, more = (F(unfold(self.uint()) / 128) for _ in range(2))
        bands = [axis.bands for axis in axes]
        found = F(levels(self.reader.blob(""), bands, self.tools.model, self.tools.states))
        values = (found + np.sign(found) * np.where(np.abs(found) > 1, more, one)) * step
        for axis in axes:
            values = np.moveaxis(axis.synthesize(values), 0, -1)
        return np.clip(values + mean, 0, 1).astype(float)

    def corrected(self, shares):
        (unit, bound), data = self.grid(), self.reader.blob("")
        nearest = np.rint(shares * min(self.width / unit, 2.0**62)).astype(np.int64)
        moves = self.whole_numbers(data, shares.shape) if data else 0
        return self.at_levels(np.maximum(nearest + moves * (2 * bound + 1), 0), unit)

    def avoid_nodata(self, volume):
        if math.isfinite(self.nodata):
            gap = self.dtype.type(self.nodata)
            if self.dtype.kind == "f":
                volume[volume == gap] = np.nextafter(gap, self.dtype.type(gap == 0))
            else:
                volume[volume == gap] = int(gap) + (-1 if gap > 0 else 1)
