"""The receiver's stages, each against a plain computation."""

from itertools import product
from threading import Event

import airwaves
import numpy as np
import pytest

from lrfhss_core.modem import code_trellis, phase_trellis, pieces
from lrfhss_core.modem.channels import Channeliser
from lrfhss_core.modem.noise import measure_floors
from lrfhss_core.modem.receiver import BankReceiver
from lrfhss_core.modem.symbols import weigh
from lrfhss_core.radio.coding import PAYLOAD_GENERATORS, convolve, with_crc
from lrfhss_core.radio.header import Header, read_header
from lrfhss_core.radio.transmitter import SYNC_WORD

pytestmark = pytest.mark.slow
CODE = code_trellis.describe_code(PAYLOAD_GENERATORS, 6, 0b011, 3)


def channels_of(samples, rate=airwaves.RATE):
    channeliser = Channeliser(rate)
    channels = range(-channeliser.side, channeliser.side + 1)
    return channeliser.split(lambda first, last: samples[first:last], 0, len(samples), channels)


def codeword(bits):
    return convolve([*bits, *[0] * 6], PAYLOAD_GENERATORS, before=[0] * 6)


@pytest.mark.parametrize("rate", [46_875, 48_000, 44_100, 50_000.3])
def test_a_tone_comes_out_of_its_channel_unbroken(rate):
    bank = channels_of(np.exp(2j * np.pi * 6400 * np.arange(int(3 * rate)) / rate), rate)
    bit_s = Channeliser(rate).bit_s
    above_centre = 6400 * bit_s - 12  # the tone is at 13.1 OBWs, in the third channel up
    expected = np.exp(2j * np.pi * above_centre * np.arange(bank.shape[1]) / 8)
    assert bit_s == pytest.approx(0.002048, rel=2e-5)
    assert np.abs(bank[len(bank) // 2 + 3] - expected)[100:-100].max() < 1e-3


def test_the_noise_floor_is_the_power_in_one_obw():
    floors = measure_floors(channels_of(3 * airwaves.noise(np.random.default_rng(0), 10)))
    assert floors == pytest.approx(9, rel=0.05)


def test_a_burst_of_interference_is_given_little_weight():
    rng = np.random.default_rng(0)
    symbols = 3 * rng.choice([-1, 1], 115) + rng.standard_normal((115, 2)) @ [1, 1j] / np.sqrt(2)
    symbols[40:70] += 20 * np.exp(2j * np.pi * rng.random(30))
    weights = weigh(symbols, 3.0, 1.0)
    assert weights[40:70].max() < 0.01 < 0.4 < np.median(np.r_[weights[:40], weights[70:]])


def test_the_phase_trellis_sums_over_all_bits_and_phases():
    rng = np.random.default_rng(1)
    evidence, told, found = rng.standard_normal((6, 2)) @ [1, 1j], rng.standard_normal(5), np.empty(5)
    phase_trellis.demodulate(phase_trellis.phase_chances(evidence[None])[0], told, found)
    words = np.array(list(product((0, 1), repeat=5)))
    sums = np.cumprod(np.c_[np.ones(32), 2 * words - 1], axis=1) @ evidence
    chances = np.i0(np.abs(sums)) * np.exp(words @ told)  # for a phase that is unknown, but does not wander
    assert found == pytest.approx(np.log(chances @ words / (chances @ (1 - words))) - told, abs=0.02)


def test_the_code_trellis_sums_over_all_codewords():
    inputs = np.array(list(product((0, 1), repeat=8)))
    words, beliefs = np.array([codeword(bits) for bits in inputs]), np.random.default_rng(2).standard_normal(42)
    coded_after, inputs_after = np.empty(42), np.empty(14)
    code_trellis.decode_code(CODE, beliefs, np.r_[np.zeros(8), [-100.0] * 6], coded_after, inputs_after)
    chances = np.exp(words @ beliefs)
    assert inputs_after[:8] == pytest.approx(np.log(chances @ inputs / (chances @ (1 - inputs))))
    assert coded_after == pytest.approx(np.log(chances @ words / (chances @ (1 - words))))


def test_the_trellis_encodes_as_the_transmitter_does():
    bits = np.random.default_rng(0).integers(2, size=40).tolist()
    assert np.array_equal(code_trellis.encode_bits(CODE, np.array(bits + [0] * 6, np.uint8)), codeword(bits))


def test_the_list_gives_the_likeliest_input_whose_crc_holds():
    valid = np.array([with_crc(list(bits), 0b011, 3) for bits in product((0, 1), repeat=7)])
    words, rng, bits = np.array([codeword(own) for own in valid]), np.random.default_rng(3), np.empty(16, np.uint8)
    for _ in range(50):
        beliefs = rng.standard_normal(48)
        assert code_trellis.search_list(CODE, beliefs, bits)
        assert bits[:10].tolist() == valid[np.argmax(words @ beliefs)].tolist()


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("00001010 000 11 1 1 0010 001001101 10 00", Header(10, "1/3", 280, 8, 77, 2)),
        ("00001010 000 01 0 1 1000 101111111 00 00", Header(10, "2/3", 3120, 52, 383, 0)),
        ("00001010 000 11 1 1 0010 110000000 10 00", None),  # sequence 384
        ("00001010 000 11 0 1 0010 001001101 10 00", None),  # 52 grids in a narrow band
        ("00001010 000 11 1 1 1010 001001101 10 00", None),  # an eleventh band
        ("11111111 000 11 1 1 0010 001001101 10 00", None),  # too long
        ("00001010 001 11 1 1 0010 001001101 10 00", None),  # not GMSK
    ],
)
def test_a_header_is_read_only_if_a_radio_could_have_sent_it(fields, expected):
    assert read_header(np.array([int(bit) for bit in fields.replace(" ", "")])) == expected


@pytest.mark.parametrize("late_bits", [0, 0.55])
def test_cancelling_leaves_under_a_three_hundredth(late_bits):
    signal = airwaves.frame(bytes(12), airwaves.ROBUST, 9, late_bits=late_bits)
    bank = channels_of(airwaves.add(airwaves.noise(np.random.default_rng(0), 2), signal, 0.2003, 60, 310, 150))

    def energy():
        spectra = np.fft.fft(bank)
        return np.sum(np.abs(spectra[:, np.abs(np.fft.fftfreq(bank.shape[1], 1 / 8)) < 2]) ** 2)

    before = energy()
    BankReceiver(bank, SYNC_WORD, True, map, Event()).run()
    assert energy() < before / 300


@pytest.mark.parametrize("rate", [8e3, 250e3, 1e6, 2.4e6, 4e6, 10e6, 61.44e6])
def test_pieces_fit_in_memory_and_hold_the_frames_that_they_answer_for(rate):
    side, rng = round(rate / 3906.25), np.random.default_rng(0)
    cut, side_by_side = pieces.cut(200, side)
    longest_s = max(min(piece.read_s[1], 200) - max(piece.read_s[0], 0) for piece in cut)
    assert side_by_side * longest_s * 3906.25 * len(cut[0].channels) * 8 <= 1.001 * pieces.BANK_BYTES
    for time, offset in zip(rng.uniform(0, 200, 30), rng.uniform(-1, 1, 30) * max(0, rate / 2 - 8e5), strict=True):
        piece = next(piece for piece in cut if piece.owns(time, offset))
        assert piece.read_s[0] < time - 4 * 0.233472 < time + 1926 * 0.002048 < piece.read_s[1]
        low, high = (1953.125 * piece.channels[end] for end in (0, -1))
        assert rate < 2e6 or low < offset - 790e3 < offset + 790e3 < high
