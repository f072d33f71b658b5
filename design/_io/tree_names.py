"""Trees spelled as text that needs no quotes in a shell. `Tree.name` is the inverse.

A/B         B splits the lowest band of A
A//B        B splits every band of A
A^3         A/A/A
A^^3        A//A//A
A,2=B       B splits channel 2 of A
A/B,0.1=C   C splits channel 1 of channel 0
"""

import re
from collections.abc import Callable, Sequence

from subband.design._banks.bank import Bank, Tree
from subband.design._banks.limits import MAX_DEPTH
from subband.design._errors import SubbandError

_STEP = re.compile(r"([^/^,=]+)(?:(\^\^?)([1-9][0-9]{0,3}))?(//(?!$)|/(?!$)|$)")
_BRANCH = re.compile(r"([0-9]{1,4}(?:\.[0-9]{1,4})*)=(.+)")


def parse_tree(spec: str, find_bank: Callable[[str], Bank]) -> Tree:
    trunk, *branches = spec.split(",")
    tree = _parse_chain(trunk, find_bank)
    for branch in branches:
        match = _BRANCH.fullmatch(branch)
        if not match:
            raise _misspelled(branch)
        path = [int(channel) for channel in match[1].split(".")]
        tree = graft(tree, path, _parse_chain(match[2], find_bank))
    return tree


def _parse_chain(chain: str, find_bank: Callable[[str], Bank]) -> Tree:
    steps: list[tuple[Bank, bool]] = []  # each bank, and whether the next splits all its bands
    position = 0
    while position < len(chain) and len(steps) <= MAX_DEPTH:
        match = _STEP.match(chain, position)
        if not match:
            raise _misspelled(chain)
        name, power, count, separator = match.groups()
        bank = find_bank(name.strip())
        steps += [(bank, power == "^^")] * (int(count or 1) - 1) + [(bank, separator == "//")]
        position = match.end()
    tree = None
    for bank, every_band in reversed(steps):
        tree = Tree(bank, (tree,) * (bank.channels if every_band else 1))
    if tree is None:
        raise _misspelled(chain)
    return tree


def graft(tree: Tree | None, path: Sequence[int], branch: Tree) -> Tree:
    if not path:
        return branch
    channel, *rest = path
    if tree is None or channel >= tree.bank.channels:
        raise SubbandError(
            f"The tree has no channel {channel} for {branch.name} to split; "
            "channels count from 0, and each step of a path but the last must be split already."
        )
    children = list(tree.children)
    children[channel] = graft(children[channel], rest, branch)
    return Tree(tree.bank, tuple(children))


def _misspelled(text: str) -> SubbandError:
    return SubbandError(
        f"{text!r} does not spell a bank or a tree; write it like lp-8x16, lp-8x16/lp-4x8, "
        "pywt:bior4.4^5, lp-4x8//dct-2 or lp-4x8,2=dct-2."
    )
