"""What each effort picks. The stream names each choice that the decoder needs."""

from __future__ import annotations

from dataclasses import dataclass

from subband.design._banks.bank import Tree

# A stream names a model and a quantizer by their places here, so these only grow at their ends.
LEVEL_MODELS = ("levels-fast", "levels-default")
STATES = (1, 16, 64)


@dataclass(frozen=True)
class Tools:
    """The number of DPCM's scheme, the levels' model, TCQ's states, and the caller's own tree.

    If that is used `as_given`, the encoder adds no other transform. A stream does not tell.
    Only the encoder knows whether it `is_quick`: each block then says so for itself.
    """

    scheme: int
    model: str
    states: int
    tree: Tree | None = None
    as_given: bool = False
    is_quick: bool = False

    @property
    def quantizer(self) -> str:
        return "trellis" if self.states > 1 else "deadzone"


@dataclass(frozen=True)
class Effort:
    """`rounds` are those of choosing the transforms, and `trials` those of the step under a bound.

    Under a bound, a transform is tried if prediction takes less than `transform_below` bits a
    sample. For other targets, prediction is tried if the transform takes over `predict_above`.
    The search for an error may end `slack_db` past it.
    """

    tools: Tools
    rounds: int
    trials: int
    transform_below: float
    predict_above: float
    slack_db: float


EFFORTS = {
    "fast": Effort(
        Tools(scheme=0, model="levels-fast", states=1, is_quick=True),
        rounds=0,
        trials=1,
        transform_below=1.0,
        predict_above=8.0,
        slack_db=0.1,
    ),
    "default": Effort(
        Tools(scheme=1, model="levels-default", states=16),
        rounds=1,
        trials=3,
        transform_below=2.0,
        predict_above=1.5,
        slack_db=0.02,
    ),
    "best": Effort(
        Tools(scheme=2, model="levels-default", states=64),
        rounds=2,
        trials=5,
        transform_below=6.0,
        predict_above=0.5,
        slack_db=0.01,
    ),
}
