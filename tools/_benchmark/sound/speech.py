"""Speech beside Opus, and the cost of its pauses, on speakers that no training has heard."""

from __future__ import annotations

import math
from collections.abc import Iterator
from importlib import util
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy.signal import lfilter

import subband
from subband.corpus._measure.metrics import METRICS, estoi, pesq
from subband.corpus._measure.signal import full_scale
from subband.design._errors import SubbandError
from subband.tools._benchmark.sound.beside_opus import Clip, zimtohrli
from subband.tools._benchmark.suite import Row, Run

# The least lead in PESQ at each of Opus's rates.
_PESQ_LEADS = {12: -0.25, 16: -0.15, 24: -0.05}
_SECONDS = 10
_ROOM_TONE_DB = -45


def speakers(data: Path, held_out: bool) -> list[Path]:
    """Every third one, in the order of their names, is held out of all training."""
    paths = sorted((data / "train/speech").glob("*"))
    if not paths:
        raise SubbandError(f"{data / 'train/speech'} holds no files; name the folder of the data.")
    return [path for number, path in enumerate(paths) if (number % 3 == 2) == held_out]


def speech(run: Run) -> Iterator[Row]:
    """Speech: PESQ, ESTOI and Zimtohrli beside Opus, at 12, 16 and 24 kbit/s."""
    METRICS["pesq"].version(), METRICS["estoi"].version()
    clips = [Clip.read(path, _SECONDS) for path in speakers(run.data, held_out=True)[: run.limit]]
    for kbps, pesq_lead in _PESQ_LEADS.items():
        metrics = {"PESQ": (pesq, pesq_lead), "ESTOI": (estoi, -0.005)}
        if util.find_spec("zimtohrli"):
            metrics["Zimtohrli"] = zimtohrli, -0.05
        theirs, sizes = zip(*(clip.through_opus(kbps) for clip in clips), strict=True)
        ours = list(map(Clip.through_subband, clips, sizes))
        for name, (metric, lead) in metrics.items():
            own, opus = (
                fmean(metric(c.samples, it, c.rate) for c, it in zip(clips, side, strict=True))
                for side in (ours, theirs)
            )
            case = f"Speech, at the size of Opus at {kbps} kbit/s: {name}"
            yield Row(f"{case} of Opus", opus, digits=3)
            yield Row(f"{case}, our lead", own - opus, at_least=lead, digits=3)


def pauses(run: Run) -> Iterator[Row]:
    """Pauses: what a second of room tone costs beside one of speech, and how its level is kept."""
    rng, costs, changes = np.random.default_rng(0), [], []
    for path in speakers(run.data, held_out=True)[: run.limit]:
        talk = Clip.read(path)
        spoken, rate = len(talk.samples), talk.rate
        sound = np.pad(full_scale(talk.samples[:, 0]), (0, 2 * spoken))
        room = lfilter([1], [1, -0.9], rng.normal(size=len(sound)))
        sound += room * sound[:spoken].std() / room.std() * 10 ** (_ROOM_TONE_DB / 20)
        samples = Clip.of_floats(sound, rate).samples
        whole, alone = (subband.encode(it, sample_rate=rate) for it in (samples, samples[:spoken]))
        costs.append((len(whole) - len(alone)) / 2 / len(alone))
        change = subband.decode(whole)[spoken:].std() / samples[spoken:].std()
        changes.append(abs(20 * math.log10(change)) if change else math.inf)
    what = "A second of pause against one of speech"
    yield Row(f"{what}: mean size", fmean(costs), "×", at_most=0.2, digits=3)
    yield Row(f"{what}: largest size", max(costs), "×", at_most=0.2, digits=3)
    yield Row("Most change of a pause's level", max(changes), "dB", at_most=3)
