"""A picture's stream. It is put together part by part, and its whole size is known at each step."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self, TypeVar

from subband._image.header import Header, Part
from subband._rate.distortion import Distortion
from subband._rate.draft import Draft, Exactness
from subband._values.report import Report
from subband.design._errors import warn

Kind = TypeVar("Kind", bound="PictureDraft")
_PARTS = ("main", "alpha", "mask", "overlay")


@dataclass(frozen=True, eq=False)
class PictureDraft(Draft):
    """`parts` are the chunks by the name of their part in the header.

    `loss` is the error of the parts that no bank codes, and `visible_loss` is there if clear pixels
    were blanked. `alpha_levels` is 0 unless the opacity was rounded, and `overlay_step` unless an
    overlay is lossy.
    """

    header: Header
    parts: Mapping[str, list[bytes]] = field(default_factory=dict)
    loss: Distortion = field(default_factory=Distortion)
    visible_loss: Distortion | None = None
    alpha_levels: int = 0
    overlay_step: float = 0.0

    def with_part(self, name: str, part: Part, chunks: list[bytes]) -> Self:
        parts = {**self.parts, name: chunks}
        in_order = [chunk for name in _PARTS for chunk in parts.get(name, [])]
        return replace(self.with_header(**{name: part}), parts=parts, chunks=in_order)

    def with_header(self, **changes: Any) -> Self:
        return replace(self, header=replace(self.header, **changes))

    def as_kind(self, kind: type[Kind], **more: Any) -> Kind:
        """The same stream, as a mode's own kind of draft."""
        return kind(**{it.name: getattr(self, it.name) for it in fields(self)}, **more)

    @property
    def exactness(self) -> Exactness:
        return Exactness.LOSSY if self.overlay_step and self.loss.rmse else Exactness.EXACT

    @property
    def error(self) -> Distortion:
        return self.loss

    def report(self) -> Report:
        return replace(
            self._plain_report(),
            bank="screen" if self.header.overlay else "none",
            bpp=8 * self.size / math.prod(self.header.shape),
            visible_psnr_db=self.visible_loss.psnr_db(self.peak) if self.visible_loss else None,
        )

    def warn(self) -> None:
        if self.alpha_levels:
            warn(
                f"The opacity is rounded to {self.alpha_levels} levels to fit the target; "
                "a larger one would keep it."
            )
