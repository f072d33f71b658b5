"""What each effort picks. The stream names each choice that the decoder needs."""

from collections.abc import Mapping
from dataclasses import dataclass

from subband._audio.header import Coding
from subband._audio.transform.block_switching import BlockSearch


@dataclass(frozen=True)
class Effort:
    """`states` are TCQ's: 1 is the dead-zone quantizer, and 16 fill a vector.

    `blocks` are the sizes that are tried at 48 kHz. Other rates get blocks that last about as long.
    """

    states: int
    blocks: Mapping[Coding, BlockSearch]


EFFORTS = {
    "fast": Effort(
        states=1,
        blocks={
            "perceptual": BlockSearch(largest=2048, smallest=64, tolerance=0.0, downmix=True),
            "psnr": BlockSearch(largest=4096, smallest=256, tolerance=0.0, downmix=True),
            "lossless": BlockSearch(largest=2048, smallest=512, tolerance=0.0),
        },
    ),
    "default": Effort(
        states=16,
        blocks={
            "perceptual": BlockSearch(largest=4096, smallest=32, tolerance=0.0, downmix=True),
            "psnr": BlockSearch(largest=16384, smallest=128, tolerance=0.05),
            "lossless": BlockSearch(largest=8192, smallest=64, tolerance=0.01),
        },
    ),
    "best": Effort(
        states=64,
        blocks={
            "perceptual": BlockSearch(largest=4096, smallest=32, tolerance=0.1),
            "psnr": BlockSearch(largest=32768, smallest=64, tolerance=0.2),
            "lossless": BlockSearch(largest=8192, smallest=32, tolerance=0.2),
        },
    ),
}
