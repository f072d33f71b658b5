"""What each effort picks. The stream names each choice that the decoder needs."""

from __future__ import annotations

from dataclasses import dataclass

from subband.design._banks.bank import Tree

# A stream names a model and a quantizer by their places here, so these only grow at their ends.
LEVEL_MODELS = ("levels-fast", "levels-default")
STATES = (1, 16, 64)


@dataclass(frozen=True)
class Tools:
    """The number of DPCM's scheme, the levels' model, TCQ's states, and the caller's own tree."""

    scheme: int
    model: str
    states: int
    tree: Tree | None = None

    @property
    def quantizer(self) -> str:
        return "trellis" if self.states > 1 else "deadzone"


@dataclass(frozen=True)
class Effort:
    """`rounds` are those of choosing the transforms, and `trials` those of the step under a bound.

    Under a bound, a transform is tried if prediction takes less than `transform_below` bits a
    sample. For other targets, prediction is tried if the transform takes over `predict_above`.
    """

    tools: Tools
    rounds: int
    trials: int
    transform_below: float
    predict_above: float
    slack_db: float


EFFORTS = {
    "fast": Effort(Tools(0, LEVEL_MODELS[0], 1), 0, 1, 1.0, 8.0, 0.1),
    "default": Effort(Tools(1, LEVEL_MODELS[1], 16), 1, 3, 2.0, 1.5, 0.02),
    "best": Effort(Tools(2, LEVEL_MODELS[1], 64), 2, 5, 6.0, 0.5, 0.01),
}
