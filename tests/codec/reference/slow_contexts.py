"""The contexts that DPCM and an array's levels share, as in docs/format-raster.md."""

from collections import namedtuple
from importlib.resources import files

import numpy as np
from slow_arithmetic import F, family, network, power, rough_log2
from slow_coder import scale_of

SAME, BEFORE, TWO_BEFORE, AFTER, LOWER, TWO_LOWER, HIGHER, LOWER_BEFORE, LOWER_AFTER = range(9)

# `moves` has the place that each move leads to, or None.
Place = namedtuple("Place", "moves band traits")
# What later rows read of a row. `features` are the network's four inputs at each place.
Row = namedtuple("Row", "near wide features memory")


def load_model(name):
    return dict(np.load(files("subband") / "_raster" / "data" / f"{name}.npz"))


def axis_of(lengths):
    """The places of an axis whose bands have these lengths."""
    pairs = [(band, position) for band, length in enumerate(lengths) for position in range(length)]
    numbers = {pair: number for number, pair in enumerate(pairs)}

    def moved(band, position, bands, positions):
        if not 0 <= band + bands < len(lengths):
            return None
        nearest = (2 * position + 1) * lengths[band + bands] // (2 * lengths[band])
        return numbers.get((band + bands, nearest + positions))

    def octaves(count):
        return 64 * min(count.bit_length(), 5)

    steps = (0, 0), (0, -1), (0, -2), (0, 1), (-1, 0), (-2, 0), (1, 0), (-1, -1), (-1, 1)
    places = []
    for band, position in pairs:
        own, below = octaves(lengths[band]), octaves(lengths[max(band - 1, 0)])
        traits = octaves(position), own, own - below, octaves(band)
        places.append(Place([moved(band, position, *step) for step in steps], band, traits))
    return places


def stacked(outer, inner):
    """Two axes as one, in C order."""
    places = []
    for i, around in enumerate(outer):
        earlier = around.moves[LOWER if around.moves[BEFORE] is None else BEFORE]
        for j, place in enumerate(inner):
            moves = [None if it is None else i * len(inner) + it for it in place.moves]
            if moves[LOWER] is None and earlier is not None:
                moves[LOWER] = earlier * len(inner) + j
            places.append(place._replace(moves=moves))
    return places


def feature(magnitudes):
    return (rough_log2(magnitudes + F(1 / 32)) * 64).astype(int)


class Contexts:
    """For each row: `begin_row`, then `expect` and `advance` at each place, then `end_row`."""

    def __init__(self, model, slices, rows, columns):
        self.model, self.slices, self.rows, self.columns = model, slices, rows, columns
        self.done = {}
        is_lone = [it.moves[BEFORE] is None and it.moves[AFTER] is None for it in columns]
        links = [
            columns[x].band == columns[x - 1].band or (is_lone[x] and is_lone[x - 1])
            for x in range(1, len(columns))
        ]
        self.links = F([0, *links, 0])

    def row_at(self, slice_move, row_move):
        z, y = self.place
        return self.done.get((self.slices[z].moves[slice_move], self.rows[y].moves[row_move]))

    def begin_row(self, z, y):
        self.place, width, shares = (z, y), len(self.columns), 0
        near, wide, self.magnitudes = np.zeros((3, width), F)
        references = [(self.row_at(*moves), it) for *moves, it in self.model["references"].tolist()]
        for row, share in references:
            if row:
                near, wide, shares = (
                    near + row.near * share,
                    wide + row.wide * share,
                    shares + share,
                )
        near, wide = (sums * (1 / F(max(shares, 1))) for sums in (near, wide))
        self.mean = Row(near, wide, [feature(it) for it in (near, near, near, wide)], 0)
        self.guesses = (near + wide) * 0.5 + 1 / 256
        self.last = self.quick = self.slow = self.slow_guess = near[0]
        if "first" not in self.model:
            self.weights = np.tile(self.model["fixed"][int(shares > 0)], (width, 1))
            self.families = np.zeros(width, int)
            return
        inputs = self.mean.features[2:]
        for row, _ in references:
            inputs += (row or self.mean).features
        inputs += [np.full(width, it) for it in self.slices[z].traits + self.rows[y].traits]
        inputs += list(np.transpose([column.traits for column in self.columns]))
        outputs = network(self.model, np.transpose(inputs), self.model["first_bias"])
        self.weights, self.families = power(outputs[:8].T), family(outputs[8])

    def expect(self, x, own):
        """The expected magnitude and its context. `own` are the caller's three terms."""
        guess = self.guesses[x]
        scaled = guess * self.slow / (self.slow_guess + 1 / 256)
        t = self.weights[x] * F([guess, scaled, *own, self.slow, self.quick, self.last])
        expected = ((t[0] + t[1]) + (t[2] + t[3])) + ((t[4] + t[5]) + (t[6] + t[7]))
        return expected, 160 * self.families[x] + scale_of(expected)

    def advance(self, x, magnitude):
        self.magnitudes[x], self.last = magnitude, magnitude + 2**-20
        self.quick += (self.last - self.quick) / 4
        self.slow += (self.last - self.slow) / 32
        self.slow_guess += (self.guesses[x] - self.slow_guess) / 32

    def beside(self, values):
        left = (np.roll(values, 1) - values) * self.links[:-1]
        right = (np.roll(values, -1) - values) * self.links[1:]
        return values + (left + right) * 0.5

    def end_row(self, further):
        """`further` is the caller's second magnitude for each place."""
        above, behind = self.row_at(SAME, BEFORE), self.row_at(BEFORE, SAME)
        if above or behind:
            above, behind = above or behind, behind or above
            memory = min(max(above.memory, behind.memory) + 1, 8)
        else:
            above, behind, memory = self.mean, self.mean, 2 if self.done else 1
        beside = self.beside(self.magnitudes)
        near = self.magnitudes * 0.5 + beside * 0.5
        wide = (self.beside(above.wide) + behind.wide) * 0.5
        wide += (near + 2**-20 - wide) * (1 / F(memory))
        features = [feature(it) for it in (self.magnitudes, beside, further, wide)]
        self.done[self.place] = Row(near, wide, features, memory)
