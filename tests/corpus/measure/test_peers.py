import math

import numpy as np
import pytest

from subband import SubbandError
from subband.corpus._measure.metrics import METRICS
from subband.corpus._measure.peers import PEERS
from subband.corpus._measure.samples import MUSIC_SAMPLE_RATE, music, photo, volume
from subband.corpus._measure.signal import Signal


@pytest.fixture(scope="module")
def materials():
    pixels, sound = photo()[50:178, 150:278], music()[:20_000]
    return {
        "image": [Signal(pixels), Signal(pixels[..., 1])],
        "audio": [Signal(sound, MUSIC_SAMPLE_RATE), Signal(sound[:, :1], 35_000)],
        "array": [Signal(it, is_array=True) for it in (volume()[:20, :40, :40], sound[:, :1] / 9)],
    }


@pytest.mark.parametrize("peer", PEERS.values(), ids=list(PEERS))
def test_a_peer_climbs_its_ladder_in_size_and_in_quality(peer, materials):
    if peer.version() is None:
        pytest.skip(f"{peer.title} is not installed")
    metric = METRICS[{"image": "psnr", "audio": "snr", "array": "range-psnr"}[peer.medium]]
    settings = [0] if peer.lossless else [(peer.below or peer.ladder[:1])[-1], peer.ladder[-1]]
    for material in materials[peer.medium]:
        streams = [peer.encode(material, setting) for setting in settings]
        scores = [metric.score(material, peer.decode(stream, material)) for stream in streams]
        if peer.lossless:
            assert scores == [math.inf]
        else:
            assert len(streams[0]) < len(streams[1])
            # A delay of one sample would bring the music below 25 dB.
            assert scores[0] < scores[1] > 25


def test_a_peer_does_not_cut_deep_samples_to_eight_bits():
    with pytest.raises(SubbandError, match="8-bit"):
        PEERS["jpeg"].encode(Signal(np.zeros((8, 8, 3), np.uint16)), 50)
