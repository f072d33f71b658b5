"""From the caller's options to the encoder's choices: bank, block sizes, quantizer and chunks."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from subband._audio.allocation.profiles import Profiles, shipped_profiles
from subband._audio.efforts import EFFORTS
from subband._audio.header import (
    BLOCKS,
    LLOYD_MAX,
    MAX_CHUNK_SAMPLES,
    MAX_SAMPLE_RATE,
    SMALLEST_BLOCK,
    Coding,
    Header,
    period_and_margin,
)
from subband._audio.model import EntropyModel, entropy_model_of, speech_model
from subband._audio.transform.block_switching import BlockSearch
from subband._audio.transform.constant_runs import SHORTEST_RUN
from subband._audio.transform.tree import analysis_margin
from subband._values.options import EncodeOptions
from subband._values.signals import MAX_SOUND_CHANNELS, Sound
from subband.design._banks.bank import Tree
from subband.design._errors import SubbandError

_CHUNK_FRAMES = 1 << 18
_CHUNK_SAMPLES = 1 << 20
# Of TCQ, where it is asked for by name.
_LEAST_STATES = 16
_ONE_SIZE = BlockSearch(1024, 1024, 0.0)


@dataclass(frozen=True, eq=False)
class Settings:
    """The header's frame count is set once the sound has been read to its end.

    `speakers` is WAV's channel mask, or 0. Samples past the `ceiling` are sent as they are.
    """

    header: Header
    choices: BlockSearch
    model: EntropyModel
    profiles: Profiles
    speakers: int = 0
    ceiling: float = math.inf

    @property
    def period(self) -> int:
        return period_and_margin(self.header.bank)[0]

    @property
    def margin(self) -> int:
        """The frames that the encoder looks at on either side of a chunk."""
        bank = self.header.bank
        needed = analysis_margin(bank) if isinstance(bank, Tree) else bank
        return max(needed, SHORTEST_RUN + -SHORTEST_RUN % self.period)

    def for_estimate(self) -> Settings:
        """One that gives about the same size and error, much sooner."""
        size = max(self.choices.largest // 2, self.choices.smallest)
        header = replace(self.header, states=min(self.header.states, 1))
        return replace(self, header=header, choices=BlockSearch(size, size, 0.0))

    def of_part(self, channels: slice, is_speech: bool = False) -> Settings:
        header = replace(self.header, channels=channels.stop - channels.start, is_speech=is_speech)
        return replace(self, header=header, model=speech_model() if is_speech else self.model)


def check_sound(sound: Sound) -> None:
    if sound.dtype.kind == "b":
        raise SubbandError("Sound cannot be of type bool; convert it to int16 or float32.")
    if not 1 <= sound.channels <= MAX_SOUND_CHANNELS:
        raise SubbandError(
            f"The sound has {sound.channels} channels, and a stream holds 1 to "
            f"{MAX_SOUND_CHANNELS}; an array's shape must be (frames, channels)."
        )
    if not 1 <= sound.sample_rate <= MAX_SAMPLE_RATE:
        raise SubbandError(
            f"The sample rate is {sound.sample_rate} Hz; give one from 1 to {MAX_SAMPLE_RATE}."
        )


def coding_of(options: EncodeOptions) -> Coding:
    if options.lossless:
        return "lossless"
    return options.tune or ("perceptual" if options.psnr is None else "psnr")


def settings_for(
    sound: Sound, options: EncodeOptions, tree: Tree | None = None, exponent: int = 0
) -> Settings:
    coding, states = coding_of(options), _states(options)
    blocks = _ONE_SIZE if states == LLOYD_MAX else EFFORTS[options.effort].blocks[coding]
    choices = _fitted(blocks, sound)
    bank = tree or choices.largest
    period, margin = period_and_margin(bank)
    wanted = max(min(_CHUNK_FRAMES, _CHUNK_SAMPLES // sound.channels), 2 * margin)
    chunk_frames = wanted + -wanted % period
    if sound.channels * (chunk_frames + 2 * margin) > MAX_CHUNK_SAMPLES:
        raise SubbandError(
            f"The bank's filters span {period + margin} frames, which is too long for "
            f"{sound.channels} channels of sound; use a shallower tree."
        )
    header = Header(
        sound.sample_rate, sound.channels, sound.flat, 0, sound.dtype, sound.depth,
        coding, chunk_frames, bank, states, exponent,
    )  # fmt: skip
    speakers = int.from_bytes(sound.metadata.get("speakers", b"")[:4], "little")
    return Settings(header, choices, entropy_model_of(header), shipped_profiles(), speakers)


def _states(options: EncodeOptions) -> int:
    if options.lossless or options.quantizer == "deadzone":
        return 1
    if options.quantizer == "lloyd-max":
        return LLOYD_MAX
    return max(EFFORTS[options.effort].states, _LEAST_STATES if options.quantizer else 1)


def _fitted(choices: BlockSearch, sound: Sound) -> BlockSearch:
    """To the sample rate, and to the room that many channels leave in a chunk."""
    scale = 2.0 ** math.floor(math.log2(sound.sample_rate / 48000) + 0.6)
    room = 1 << (MAX_CHUNK_SAMPLES // (6 * sound.channels)).bit_length() - 1
    largest = int(min(max(choices.largest * scale, 4 * SMALLEST_BLOCK), BLOCKS[-1], room))
    smallest = int(min(max(choices.smallest * scale, SMALLEST_BLOCK), largest))
    return replace(choices, largest=largest, smallest=largest if choices is _ONE_SIZE else smallest)
