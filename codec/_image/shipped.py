"""The shipped models. A stream names one by its place here, so these only grow at their ends.

Their files are `contexts-NAME.npz` and `denoiser-NAME.npz`, without the prefix RETIRED.
"""

from pathlib import Path

DATA = Path(__file__).parent / "data"
RETIRED = "retired-"  # No effort codes with such a model: it only reads older streams.
# Each context model, and the number of states that TCQ has with it.
TRELLIS_STATES = {
    "fast": 16,
    RETIRED + "default": 16,
    "best": 64,
    "light": 64,
    "fast-2": 16,
    "light-2": 256,
    "best-2": 4096,
}
CONTEXT_MODELS = tuple(TRELLIS_STATES)
# The model whose network gives probabilities. It serves TCQ alone.
MIXTURE_MODEL = "best-2"
# The model that is made for speed: it reads fewer references, and has the unary code for RDOQ.
QUICK_MODEL = "fast-2"
LOSSLESS_MODEL = "exact"
# "best-twice" is the network "best", run on two views of the picture. "best-corrected" then
# corrects that in the bands of CORRECTED_BANK, from the notes that MIXTURE_MODEL leaves.
CNNS = ("none", RETIRED + "default", "best", "best-twice", "light", "best-corrected")
CORRECTED_BANK = "photo-8x48"
# The bytes of a coefficient's note: its level, 1 + its quantizer, the network's output for its not
# being zero, and the mean of its density.
NOTE_LEVEL, NOTE_QUANTIZER, NOTE_ODDS, NOTE_MEAN = range(4)
SCREEN_MODEL = "screen"
