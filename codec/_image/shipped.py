"""The shipped models. A stream names one by its place here, so these only grow at their ends.

Their files are `contexts-NAME.npz` and `denoiser-NAME.npz`, without the prefix RETIRED.
"""

from pathlib import Path

DATA = Path(__file__).parent / "data"
RETIRED = "retired-"  # No effort codes with such a model: it only reads older streams.
# Each context model, and the number of states that TCQ has with it.
TRELLIS_STATES = {"fast": 16, RETIRED + "default": 16, "best": 64, "light": 64}
CONTEXT_MODELS = tuple(TRELLIS_STATES)
LOSSLESS_MODEL = "exact"
# "best-twice" is the network "best", run on two views of the picture.
CNNS = ("none", RETIRED + "default", "best", "best-twice", "light")
SCREEN_MODEL = "screen"
