"""The names of `subband.design`, which loads them when the first is asked for."""

from subband.design._banks.bank import Bank as Bank
from subband.design._banks.bank import Tree as Tree
from subband.design._banks.cascade import Factorization as Factorization
from subband.design._banks.equivalent import Filters as Filters
from subband.design._banks.equivalent import equivalent_filters as equivalent_filters
from subband.design._banks.equivalent import orthonormality_error as orthonormality_error
from subband.design._banks.equivalent import recover_tree as recover_tree
from subband.design._io.bank_file import bank_to_json as bank_to_json
from subband.design._io.load import catalogue as catalogue
from subband.design._io.load import load_bank as load_bank
from subband.design._methods.generalized_polyphase import is_polyphase_basis as is_polyphase_basis
from subband.design._methods.greedy import Approximation as Approximation
from subband.design._methods.greedy import approximate_paraunitary as approximate_paraunitary
from subband.design._methods.mmse.ideal import MmseCoder as MmseCoder
from subband.design._methods.mmse.ideal import mmse_coder as mmse_coder
from subband.design._methods.registry import design_bank as design_bank
from subband.design._methods.symmetric.factorization import factorize as factorize
from subband.design._methods.symmetric.linear_phase import interleave as interleave
from subband.design._theory.allocation import allocate_bits as allocate_bits
from subband.design._theory.allocation import allocate_whole_bits as allocate_whole_bits
from subband.design._theory.allocation import coding_gain_db as coding_gain_db
from subband.design._theory.criteria import Subbands as Subbands
from subband.design._theory.properties import reconstruction_error as reconstruction_error
from subband.design._theory.spectrum import Spectrum as Spectrum
