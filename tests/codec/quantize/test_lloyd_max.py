import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from subband import analyze
from subband._quantize.lloyd_max import BandQuantizer, BandSample, allocate_quantizers, unit_levels
from subband._stream.fields import FieldReader, FieldWriter
from subband.design import coding_gain_db, load_bank


def round_trip(quantizer, values):
    writer = FieldWriter()
    quantizer.write(writer)
    received = BandQuantizer.read(FieldReader(bytes(writer.data)))
    return received.decode(quantizer.encode(values), len(values))


def test_levels_are_those_that_max_published():
    assert_allclose(unit_levels(2, 2.0)[2:], [0.4528, 1.510], atol=1e-3)
    assert_allclose(unit_levels(3, 2.0)[4:], [0.2451, 0.7560, 1.344, 2.152], atol=1e-3)


@pytest.mark.parametrize("bits", [0, 1, 5, 11])
def test_the_predicted_error_is_the_real_one(bits, rng):
    values = 40 + 3 * rng.laplace(size=1001)
    sample = BandSample(values)
    quantizer = sample.quantizer(bits)
    error = np.mean((round_trip(quantizer, values) - values) ** 2)
    assert error == pytest.approx(sample.error(quantizer), rel=1e-3)


def test_the_gain_over_pcm_is_the_predicted_coding_gain(rng):
    signal = lfilter([1], [1, -0.95], rng.normal(size=400_000))
    bank, rate = load_bank("lp-8x16"), 7
    lags = np.abs(np.subtract.outer(np.arange(16), np.arange(16)))
    predicted = coding_gain_db(np.diag(bank.analysis @ 0.95**lags @ bank.analysis.T))
    bands = analyze(signal, bank)
    quantizers = allocate_quantizers([BandSample(b) for b in bands], rate, bands.decimation, 1)
    coded = np.mean([(round_trip(q, b) - b) ** 2 for q, b in zip(quantizers, bands, strict=True)])
    pcm = np.mean((round_trip(BandSample(signal).quantizer(rate), signal) - signal) ** 2)
    assert 10 * np.log10(pcm / coded) == pytest.approx(predicted, abs=0.5)
