"""Coding the parts of a file, each within its share of the target."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from subband._media.arrays import as_picture, plain_samples
from subband._media.places.layout import Part, flat_samples
from subband._rate.distortion import Distortion
from subband._rate.draft import Draft
from subband._values.nodata import nodata_entry, nodata_number
from subband._values.options import EncodeOptions
from subband._values.signals import Array, Picture, Signal
from subband.design._errors import SubbandError

Encoder: TypeAlias = Callable[[Signal, EncodeOptions], Draft]

# The entries that an encoder reads.
_STEERING = ("nodata", "premultiplied", "speakers", "companding")
# So many pages are coded both ways, if this share of their samples repeat the one before.
_TRIED_PAGES, _GRAPHIC_REPEATS = 4, 0.5
# A 24-bit sample lies at the top of 32 bits, in steps of this.
_STEP_OF_24_BITS = 256


@dataclass(frozen=True, eq=False)
class Source:
    """A part with its samples."""

    part: Part
    signal: Signal

    @classmethod
    def of(cls, part: Part, signal: Signal, shown: Signal) -> Source:
        """The value that marks gaps in what the file shows marks them in each part."""
        metadata = {name: it for name, it in signal.metadata.items() if name in _STEERING}
        if (nodata := nodata_number(shown.metadata)) is not None and not part.scaling:
            metadata.setdefault("nodata", shown.metadata["nodata"])
        elif nodata is not None and part.scaling and math.isfinite(nodata):
            assert isinstance(signal, Array)
            dtype = signal.samples.dtype
            stored = (nodata - part.scaling.intercept) / part.scaling.slope
            if dtype.kind not in "iu" or "nodata" in metadata:
                part = replace(part, is_exact=True)
            elif np.iinfo(dtype).min <= round(stored) <= np.iinfo(dtype).max:
                metadata |= nodata_entry(round(stored), dtype)
        return cls(part, replace(signal, metadata=metadata))

    @property
    def count(self) -> int:
        """What a rate is spread over: pixels, or else samples."""
        if isinstance(self.signal, Picture):
            return math.prod(self.signal.pixels.shape[:2])
        return math.prod(self.part.storage.grid)

    def error_of(self, drafts: Sequence[Draft]) -> Distortion:
        """In the units that the file shows."""
        error = sum((draft.error for draft in drafts), Distortion())
        slope = abs(self.part.scaling.slope) if self.part.scaling else 1
        return Distortion(
            math.prod(self.part.storage.grid), error.rmse * slope, error.max_error * slope
        )


def code_parts(
    sources: Sequence[Source], options: EncodeOptions, budget: int | None, encode: Encoder
) -> list[list[Draft]]:
    """Under a budget, exact parts go first and the largest last, to take what the others left."""
    drafts, left = dict[int, list[Draft]](), sum(source.count for source in sources)
    turns = sorted(enumerate(sources), key=lambda it: (not it[1].part.is_exact, it[1].count))
    for number, source in turns:
        own = options.without_loss() if source.part.is_exact else _in_stored_units(source, options)
        if budget is not None and own.is_lossy:
            own = replace(own, bpp=None, size=max(budget * source.count // left, 1))
        try:
            drafts[number] = _code(source, own, encode)
        except SubbandError:
            if own.size is None:
                raise
            # Its share is too small. Whether the whole fits is for the caller to tell.
            drafts[number] = _code(source, replace(own, size=None, quality=0), encode)
        left -= source.count
        budget = None if budget is None else budget - sum(it.size for it in drafts[number])
    return [drafts[number] for number in range(len(sources))]


def _code(source: Source, options: EncodeOptions, encode: Encoder) -> list[Draft]:
    """As one stream; or a picture for each page, which suits scans and slides."""
    array, shape, pages = source.signal, source.part.page_shape, source.part.storage.pages
    if not (isinstance(array, Array) and shape and pages > 1 and options.may_choose):
        return [encode(array, options)]
    leading = array.samples.shape[: -len(shape)]

    def page(number: int) -> Picture:
        samples = plain_samples(array.samples[*map(int, np.unravel_index(number, leading)), ...])
        return replace(as_picture(samples, alpha=False), metadata=array.metadata)

    if math.prod(leading) == pages and _is_graphic(page(pages // 2)):
        exact, first = options.without_loss().for_trial(), max(pages - _TRIED_PAGES, 0) // 2
        tried = {n: page(n) for n in range(first, min(first + _TRIED_PAGES, pages))}
        drafts = {number: encode(picture, exact) for number, picture in tried.items()}
        size = sum(draft.size for draft in drafts.values())
        stack = replace(array, samples=np.stack([picture.pixels for picture in tried.values()]))
        room = options.size * len(tried) / pages if options.size else None
        if size < (room or encode(stack, options.for_trial()).size):
            for number in range(pages):
                drafts[number] = drafts.get(number) or encode(page(number), exact)
                if options.progress:
                    options.progress(number + 1, pages)
            if sum(draft.size for draft in drafts.values()) <= (options.size or math.inf):
                return [drafts[number] for number in range(pages)]
    return [encode(array, options)]


def _is_graphic(picture: Picture) -> bool:
    pixels = picture.pixels
    is_small = pixels.dtype.itemsize == 1 and pixels.shape[1] > 1
    return is_small and bool((pixels[:, 1:] == pixels[:, :-1]).mean() > _GRAPHIC_REPEATS)


def _in_stored_units(source: Source, options: EncodeOptions) -> EncodeOptions:
    """An error is asked for in the units that the file shows, and must hold after its rounding."""
    scaling, bound, share = source.part.scaling, options.max_error, options.relative_error
    errors: dict[str, Any]
    if source.part.storage.packing.coding == "24-bit" and bound and not options.is_stable:
        # Stable samples are whole steps already. Others are rounded to them in the file.
        most = bound - bound % _STEP_OF_24_BITS + _STEP_OF_24_BITS // 2 - 1
        errors = {"max_error": min(bound, most)}
    elif scaling and options.limits_error:
        largest = _largest(source.signal)
        errors = {
            "max_error": bound and scaling.stored_error(bound, largest),
            "rmse": options.rmse and scaling.stored_error(options.rmse, largest),
            "relative_error": share and scaling.stored_share(share),
        }
    else:
        return options
    errors = {name: error if error and error > 0 else None for name, error in errors.items()}
    return replace(options, **errors) if any(errors.values()) else options.without_loss()


def _largest(array: Signal) -> float:
    """No stored magnitude is larger."""
    assert isinstance(array, Array)
    if (dtype := array.samples.dtype).kind in "iu":
        return np.iinfo(dtype).max + 1.0
    return max(float(np.abs(it[np.isfinite(it)]).max(initial=0)) for it in flat_samples(array))
