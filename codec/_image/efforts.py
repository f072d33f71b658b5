"""What each effort picks. It is a set of choices along one path, and the stream names each."""

from dataclasses import dataclass

# Short filters win on text and graphics.
_SHORT_BANKS = ("dct-2^6", "dct-4^3", "dct-8/dct-4^2", "photo-4x24^3")


@dataclass(frozen=True, kw_only=True)
class Effort:
    """Each quantizer has its context model, and `feedback` is noise feedback.

    With no `cnn` there is no post-filter. `corrected_cnn` takes its place where the bank and the
    model allow. The rivals are banks that `auto` tries.

    `size_share` and `psnr_offset_db` say how the training photos' size and PSNR at one step differ
    from the rate model's. `screen` allows the screen coder where loss is allowed. Without loss,
    an `exhaustive` effort tries every method on each tile.
    """

    quantizer: str
    trellis_model: str
    deadzone_model: str
    feedback: bool
    cnn: str | None
    corrected_cnn: str | None
    graphic_rivals: tuple[str, ...]
    photo_rivals: tuple[str, ...]
    size_share: float
    psnr_offset_db: float
    screen: bool
    dpcm_scheme: int
    exhaustive: bool


EFFORTS = {
    "fast": Effort(
        quantizer="deadzone",
        trellis_model="fast-2",
        deadzone_model="fast-2",
        feedback=False,
        cnn=None,
        corrected_cnn=None,
        graphic_rivals=(),
        photo_rivals=(),
        size_share=1.0,
        psnr_offset_db=0.0,
        screen=False,
        dpcm_scheme=0,
        exhaustive=False,
    ),
    "default": Effort(
        quantizer="trellis",
        trellis_model="light-2",
        deadzone_model="light-2",
        feedback=True,
        cnn="light",
        corrected_cnn=None,
        graphic_rivals=_SHORT_BANKS,
        photo_rivals=(),
        size_share=0.82,
        psnr_offset_db=0.07,
        screen=True,
        dpcm_scheme=1,
        exhaustive=False,
    ),
    "best": Effort(
        quantizer="trellis",
        trellis_model="best-2",
        deadzone_model="best",
        feedback=True,
        cnn="best-twice",
        corrected_cnn="best-corrected",
        graphic_rivals=_SHORT_BANKS,
        photo_rivals=("photo-4x24^3",),
        size_share=0.79,
        psnr_offset_db=0.5,
        screen=True,
        dpcm_scheme=2,
        exhaustive=True,
    ),
}
