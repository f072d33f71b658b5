import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from slow_coder import Coder, plain_tables

from subband._entropy.coder import Coder as FastCoder
from subband._entropy.coder import new_reader, new_writer, read_pass, write_pass, written_bytes
from subband._entropy.tokens import plain_priors
from subband._entropy.unary import BATCH, Unary, new_unary, read_batch, unary_counts, write_batch
from subband._kernels.jit import kernel
from subband._kernels.types import Floats, Ints, Ints2D
from subband._quantize.costs import Workspace
from subband._quantize.quantizer import new_workspace, quantize_pass
from subband._quantize.rdoq import rdoq_by_thresholds
from subband._quantize.tcq import state_machine

PRIOR_COUNT = 63


@kernel
def quantize_and_write(
    coder: FastCoder,
    search: Workspace,
    machine: Ints2D,
    slope: float,
    values: Floats,
    contexts: Ints,
    sign_contexts: Ints,
    levels: Ints,
) -> None:
    quantize_pass(coder, search, slope, values, contexts, sign_contexts, levels)
    write_pass(coder, machine, levels, contexts, sign_contexts)


@kernel
def write(
    coder: FastCoder, machine: Ints2D, levels: Ints, contexts: Ints, sign_contexts: Ints
) -> None:
    write_pass(coder, machine, levels, contexts, sign_contexts)


@kernel
def read(
    coder: FastCoder, machine: Ints2D, levels: Ints, contexts: Ints, sign_contexts: Ints
) -> None:
    read_pass(coder, machine, levels, contexts, sign_contexts)


def coded(values, contexts, sign_contexts, states, slope):
    coder, machine = new_writer(plain_priors(1), PRIOR_COUNT, len(values)), state_machine(states)
    search, levels = new_workspace(coder, machine, len(values)), np.empty(len(values), np.int32)
    arrays = np.float32(values), np.int32(contexts), np.int32(sign_contexts)
    quantize_and_write(coder, search, machine, slope, *arrays, levels)
    return levels, written_bytes(coder)


entries = st.tuples(
    st.floats(-3, 3) | st.floats(-1e8, 1e8), st.integers(0, 159), st.integers(-15, 15)
)


@given(st.lists(entries, min_size=1, max_size=60), st.sampled_from([1, 16, 64]))
def test_any_run_is_read_back_by_the_kernel_and_by_the_slow_decoder(run, states):
    values, contexts, sign_contexts = zip(*run, strict=True)
    levels, data = coded(values, contexts, sign_contexts, states, 0.2)
    back, reader = np.empty_like(levels), new_reader(plain_priors(1), PRIOR_COUNT, data)
    read(reader, state_machine(states), back, np.int32(contexts), np.int32(sign_contexts))
    assert back.tolist() == levels.tolist()
    assert (
        Coder(data, plain_tables(1), PRIOR_COUNT).run(contexts, sign_contexts, states)
        == levels.tolist()
    )


@pytest.mark.parametrize("states", [4, 8, 32])
def test_the_trellises_that_no_encoder_picks_are_read_too(states, rng):
    machine, state, levels = state_machine(states), 0, []
    for index in rng.integers(6, size=200):
        levels.append(max(2 * index - state % 2, 0))
        state = machine[state, index % 2]
    contexts, signs, back = np.full(200, 44, np.int32), *np.zeros((2, 200), np.int32)
    coder = new_writer(plain_priors(1), PRIOR_COUNT, 200)
    write(coder, machine, np.int32(levels), contexts, signs)
    data = written_bytes(coder)
    assert Coder(data, plain_tables(1), PRIOR_COUNT).run([44] * 200, [0] * 200, states) == levels
    read(new_reader(plain_priors(1), PRIOR_COUNT, data), machine, back, contexts, signs)
    assert back.tolist() == levels


def test_the_size_is_near_the_entropy(rng):
    values = np.rint(rng.laplace(scale=3, size=50_000))
    shares = np.unique(values, return_counts=True)[1] / len(values)
    levels, data = coded(values, [46] * len(values), [0] * len(values), 1, 0.0)
    assert np.array_equal(levels, values)
    assert 8 * len(data) == pytest.approx(-len(values) * shares @ np.log2(shares), rel=0.01)


@pytest.mark.parametrize("states", [16, 64])
def test_the_trellis_finds_the_path_that_trying_them_all_does(states, rng):
    values, machine = rng.uniform(2, 9, 9), state_machine(states)

    def error(parities):
        state = total = 0
        for value, parity in zip(values, parities, strict=True):
            total += min((value - max(2 * n - state % 2, 0)) ** 2 for n in range(parity, 8, 2))
            state = machine[state, parity]
        return total

    levels, _ = coded(values, [44] * 9, [0] * 9, states, 0.0)
    least = min(map(error, itertools.product((0, 1), repeat=9)))
    assert np.square(values - levels).sum() == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(("states", "gain_db"), [(16, 1.16), (64, 1.27)])
def test_the_trellis_has_its_known_granular_gain(states, gain_db, rng):
    """Against a uniform quantizer of step 2, which has the same rate."""
    values = rng.uniform(-1000, 1000, 200_000)
    levels, _ = coded(values, [76] * len(values), [0] * len(values), states, 0.0)
    measured = 10 * np.log10(4 / 12 / np.square(values - levels).mean())
    assert measured == pytest.approx(gain_db, abs=0.08)


@kernel
def code_batch(
    coder: FastCoder,
    writing: bool,
    unary: Unary,
    search: Workspace,
    slope: float,
    values: Floats,
    scales: Ints,
    levels: Ints,
) -> None:
    if writing:
        rdoq_by_thresholds(unary.counts[0], search, slope, values, scales, levels)
        write_batch(coder, unary, unary.counts[0], levels, scales)
    else:
        read_batch(coder, unary, unary.counts[0], levels, scales)


def in_unary(scales, values=None, data=None, slope=0.0):
    """The levels of those `values` and their bytes, or the levels in `data`."""
    priors, writing, scales = plain_priors(1), data is None, np.int32(scales)
    coder = new_writer(priors, 127, len(scales)) if writing else new_reader(priors, 127, data)
    unary, levels = new_unary(unary_counts(priors, 127)), np.empty_like(scales)
    search = new_workspace(coder, state_machine(1), BATCH)
    values = np.pad(np.float32(values if writing else scales), (0, 16))
    for start in range(0, len(scales), BATCH):
        batch = slice(start, start + BATCH)
        code_batch(
            coder, writing, unary, search, slope, values[start:], scales[batch], levels[batch]
        )
    return (levels.tolist(), written_bytes(coder)) if writing else levels.tolist()


@given(st.lists(entries, min_size=1, max_size=60))
def test_the_unary_code_is_read_back_by_the_kernel_and_by_the_slow_decoder(run):
    values, scales, _ = np.array(run).T
    levels, data = in_unary(scales, whole := np.float32(values / 16).round())
    assert levels == whole.tolist() == in_unary(scales, data=data)
    assert Coder(data, plain_tables(1), 127).unary_run(np.int32(scales)) == levels


def test_the_unary_code_learns_what_its_tables_did_not_expect(rng):
    values = np.rint(rng.laplace(scale=3, size=100_000))
    shares = np.unique(values, return_counts=True)[1] / len(values)
    size = len(in_unary([36] * len(values), values)[1])
    assert 8 * size == pytest.approx(-len(values) * shares @ np.log2(shares), rel=0.02)


@pytest.mark.parametrize("byte", [b"\x00", b"\xff", b"\x55"])
def test_forged_bytes_give_the_unary_levels_that_the_format_says(byte, rng):
    scales, data = np.int32(rng.choice([0, 40, 60], BATCH + 50)), rng.bytes(300) + byte * 300
    expected = Coder(data, plain_tables(1), 127).unary_run(scales)
    assert in_unary(scales, data=data) == np.int32(np.int64(expected)).tolist()


def test_thresholds_choose_as_rdoq_does_among_the_least_levels(rng):
    values, scales = rng.uniform(-2, 2, BATCH), rng.integers(24, 47, size=BATCH)
    searched, _ = coded(values, scales, [0] * BATCH, 1, 0.11)
    assert np.mean(searched == in_unary(scales, values, slope=0.11)[0]) > 0.99
    assert np.mean(searched == np.rint(values)) < 0.9
