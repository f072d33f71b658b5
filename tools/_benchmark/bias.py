"""How far the trained parts of `--effort fast` favour one bank over another."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np

import subband
from subband._audio import model
from subband._entropy.tokens import plain_priors
from subband._image.coefficients.models import build_model
from subband._image.lossy import encoder
from subband.corpus._measure.signal import load_signal
from subband.tools._benchmark.suite import Row, Run

# The folder, the target, and the banks: first the anchor, then ours, then another's.
_CASES: tuple[tuple[str, dict[str, Any], tuple[str, ...]], ...] = (
    ("kodak", {"quality": 60}, ("dct-8", "photo-8x48", "lp-8x32", "pywt:bior4.4^3")),
    ("audio", {"quality": 50, "tune": "psnr"}, ("dct-8^^2", "lp-8x32^^2", "pywt:db8^^6")),
)


def bias(run: Run) -> Iterator[Row]:
    """What training saves each bank at one step, beyond what it saves the DCT."""
    for folder, options, banks in _CASES:
        signals, shares = [load_signal(path) for path in run.files(folder)], []
        for bank in banks:
            sizes = []
            for is_trained in (True, False):
                with ExitStack() if is_trained else _untrained():
                    streams = (
                        subband.encode(
                            it.samples,
                            sample_rate=it.sample_rate,
                            bank=bank,
                            effort="fast",
                            quantizer="deadzone",
                            **options,
                        )
                        for it in signals
                    )
                    sizes.append(sum(map(len, streams)))
            shares.append(sizes[0] / sizes[1])
        for bank, share in zip(banks[1:], shares[1:], strict=True):
            yield Row(f"{folder}: {bank} against {banks[0]}", 100 * (share / shares[0] - 1), "%")


def _untrained() -> ExitStack:
    """Plain tables; and for sound no network, which leaves a plain mean of nearby magnitudes."""
    stack, sound = ExitStack(), model.shipped_model()
    priors = np.resize(plain_priors(1), sound.priors.shape)
    plain = replace(sound, networks=np.zeros_like(sound.networks), priors=priors)
    stack.enter_context(mock.patch.object(model, "shipped_model", lambda: plain))
    stack.enter_context(
        mock.patch.object(encoder, "load_model", lambda *it: build_model(it[0], it[1], {}))
    )
    return stack
