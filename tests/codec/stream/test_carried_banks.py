"""Trees whose bytes are put together field by field, from docs/format.md."""

import pytest
import slow_banks
from numpy.testing import assert_array_equal

from subband import DamagedStreamError, SubbandError
from subband._stream.banks import read_tree
from subband._stream.fields import FieldReader, FieldWriter
from subband._transform.bank_choice import with_edges
from subband._transform.tree import wraps_round
from subband.design import load_bank
from subband.design._banks import edges
from subband.design._banks.pyramid import lowest_chain

DCT_2, DCT_32 = 8, 12


def fields(*items):
    """Numbers are uints, and bytes are blobs."""
    writer = FieldWriter()
    for item in items:
        (writer.blob if isinstance(item, bytes) else writer.uint)(item)
    return bytes(writer.data)


def tree_of(*items):
    return read_tree(FieldReader(fields(b"", *items)))


@pytest.mark.parametrize(("channels", "stages"), [(2, 1), (5, 3), (6, 2)])
def test_a_cosine_modulated_bank_has_the_specified_taps(channels, stages, rng):
    angles = rng.integers(0, 65536, (stages, channels // 2))
    blob = fields(channels, stages) + angles.astype("<u2").tobytes()
    bank = tree_of(123, b"mine", blob, 0).bank
    assert_array_equal(bank.analysis, slow_banks.modulated(channels, angles.tolist()))
    assert_array_equal(bank.synthesis, bank.analysis[:, ::-1])


@pytest.mark.parametrize("count", [1, 2, 5])
def test_lifting_steps_give_the_specified_taps(count, rng):
    numbers = rng.uniform(0.2, 1, count + 2).astype("<f4")
    bank = tree_of(125, b"mine", numbers.tobytes(), 0).bank
    wanted = slow_banks.lifted(numbers[:-2].tolist(), numbers[-2:].tolist())
    assert_array_equal([bank.analysis, bank.synthesis], wanted)


@pytest.mark.parametrize("name", ["pywt:db3", "pywt:coif1", "pywt:sym6"])
def test_boundary_filters_have_the_specified_taps(name):
    bank = with_edges(load_bank(f"{name}^2")).bank
    leads = bank.lead, bank.length - bank.channels - bank.lead
    for edge, lead, step in zip(bank.edges, leads, (1, -1), strict=True):
        sides = bank.analysis[:, ::-step], bank.synthesis[:, ::step]
        assert_array_equal(edge.synthesis, slow_banks.boundary_filters(*sides, lead))


@pytest.mark.parametrize(("added", "name"), [(0, "dct-2^2"), (1, "dct-2")])
def test_the_name_leaves_out_the_levels_that_were_added(added, name):
    tree = tree_of(124, added, DCT_2, 1, 0, DCT_2, 0)
    assert (tree.name, tree.depth) == (name, 2)


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ((124, 1, DCT_2, 0), "fewer levels"),
        ((DCT_2, 1, 0, 124, 0, DCT_2, 0), "bank number 124"),
        ((122, 122, DCT_2, 0, 0, 0, 0, 0), "bank number 122"),
        ((122, DCT_2, 1, 0, DCT_2, 0), "too large"),
        ((122, DCT_2, 0, 256, 0, 0, 0), "shift"),
        ((122, DCT_2, 0, 1, 0, 3, 0), "lead"),
        ((125, b"", bytes(8), 0), "too few"),
        ((125, b"", bytes(12), 0), "out of range"),
        ((123, b"", fields(1024, 5), 0), "stages"),
        ((126, 0), "bank number 126"),
    ],
)
def test_a_forged_tree_is_refused(items, message):
    with pytest.raises(SubbandError, match=message):
        tree_of(*items)


def test_too_many_bands_are_refused_before_the_rest_is_read():
    below = (DCT_32, 32, *(it for k in range(32) for it in (k, DCT_32, 0)))
    with pytest.raises(DamagedStreamError, match="too large"):
        tree_of(DCT_32, 32, *(it for k in range(4) for it in (k, *below)))


def test_a_tree_has_only_so_many_boundary_filters(monkeypatch):
    monkeypatch.setattr(edges, "_MOST_SQUARES", 200)
    ten_taps = 122, DCT_2, 0, 4, 4, 0
    assert tree_of(*ten_taps, 1, 0, *ten_taps, 0).bank.length == 10
    with pytest.raises(DamagedStreamError, match="too many boundary filters"):
        tree_of(*ten_taps, 1, 0, *ten_taps, 1, 0, *ten_taps, 0)
    chain = lowest_chain(with_edges(load_bank("pywt:sym5/pywt:sym6")))
    assert [wraps_round(node.bank) for node in chain] == [False, True]
