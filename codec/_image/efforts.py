"""What each effort picks. It is a set of choices along one path, and the stream names each."""

from dataclasses import dataclass

# Short filters win on text and graphics.
_SHORT_BANKS = ("dct-2^6", "dct-4^3", "dct-8/dct-4^2", "photo-4x24^3")


@dataclass(frozen=True)
class Effort:
    """With no `cnn` there is no post-filter. The rivals are banks that `auto` tries.

    `size_share` and `psnr_offset_db` say how the training photos' size and PSNR at one step differ
    from the rate model's.
    """

    quantizer: str
    context_model: str
    cnn: str | None = None
    graphic_rivals: tuple[str, ...] = ()
    photo_rivals: tuple[str, ...] = ()
    size_share: float = 1.0
    psnr_offset_db: float = 0.0
    dpcm_scheme: int = 0


EFFORTS = {
    "fast": Effort("deadzone", "fast"),
    "default": Effort(
        "trellis",
        "light",
        "light",
        _SHORT_BANKS,
        size_share=0.82,
        psnr_offset_db=-0.1,
        dpcm_scheme=1,
    ),
    "best": Effort(
        "trellis",
        "best",
        "best-twice",
        _SHORT_BANKS,
        photo_rivals=("photo-4x24^3", "lp-16x32", "fit:mmse"),
        size_share=0.8,
        psnr_offset_db=0.1,
        dpcm_scheme=2,
    ),
}
