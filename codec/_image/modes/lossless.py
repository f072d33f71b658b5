"""Every pixel that shows comes back exactly."""

from __future__ import annotations

from dataclasses import replace

from subband._image.alpha import blanked, difference
from subband._image.draft import PictureDraft
from subband._image.lossless.parts import code_lossless
from subband._image.modes.bank import BankDraft
from subband._image.modes.job import Job

# It is tried past this share of the raw size, or below a step of this many code values.
_RAW_SHARE = 0.3
_FINE_STEP = 1.5
# Blanking must bring the stream down to this share, to be worth the colours under clear pixels.
_BLANKED_SHARE = 0.95


def suits(job: Job, lossy: PictureDraft | None) -> bool:
    """If it is asked for; or for graphics, and where a bank misses the target or saves little."""
    if not (isinstance(lossy, BankDraft) and job.options.may_choose):
        return lossy is None
    coded = lossy.encoder.source.pixels
    step = lossy.trial.part.step * lossy.encoder.space.unit
    is_fine = coded.dtype.kind != "f" and step < _FINE_STEP
    is_heavy = lossy.size > _RAW_SHARE * coded.nbytes
    is_graphic = job.source.is_graphic and not lossy.header.overlay
    return is_fine or is_heavy or is_graphic or not job.target.is_met(lossy)


def code(job: Job) -> PictureDraft:
    """With black under the clear pixels, where a budget needs that or it saves enough."""
    exact, budget = job.rest.with_part("main", *job.exact_colours), job.target.budget or 0
    if job.clear is None or exact.size <= budget:
        return exact
    altered = blanked(job.source, job.clear)
    if not (loss := difference(job.source, altered)).max_error:
        return exact
    draft = exact.with_part("main", *code_lossless(altered, job.options)).with_header(altered=True)
    if draft.size > max(_BLANKED_SHARE * exact.size, budget):
        return exact
    return replace(draft, loss=loss, visible_loss=exact.loss)
