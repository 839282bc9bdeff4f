import numpy as np
import pytest

import lrfhss_core as lr


@pytest.mark.parametrize(
    ("band", "coding_rate", "headers", "name"),
    [
        ("M0CW137", "CR_2_6", 3, "DR8"),
        (137_000, "4/6", 2, "DR9"),
        (136_719, "cr2/3", 2, "DR9"),
        ("336 kHz", "CR_1_3", 3, "DR10"),
        ("1523000", "2/6", 3, "DR5"),
        ("m0cw39", "4/8", 1, "80/8 1/2 1h"),
    ],
)
def test_rates_and_bands_as_gateways_write_them(band, coding_rate, headers, name):
    assert lr.DataRate(band, coding_rate, headers).name == name


@pytest.mark.parametrize(
    ("band", "coding_rate", "message"),
    [
        (125_000, "1/3", "width in hertz"),
        (137, "1/3", "136719"),
        ("M0CW773", "1/3", "8 or 52"),
        ("EU137", "4/5", "4/5"),
    ],
)
def test_what_is_not_lr_fhss_is_refused(band, coding_rate, message):
    with pytest.raises(ValueError, match=message):
        lr.DataRate(band, coding_rate, 2)


@pytest.mark.parametrize("sync_word", [0x12AD101B, bytes.fromhex("12AD101B")])
def test_a_sync_word_changes_only_bits_42_to_73_of_each_header(sync_word):
    usual, other = (
        np.unpackbits(np.frombuffer(lr.encode(b"hi", "DR9", 3, **given), np.uint8))
        for given in ({}, {"sync_word": sync_word})
    )
    for first in (42, 114 + 42):
        usual[first : first + 32] = [int(bit) for bit in f"{0x12AD101B:032b}"]
    assert other.tolist() == usual.tolist()


def test_an_empty_payload_sends_its_crc_and_tail():
    bits = 3 * 114 + (2 + 48) + (2 + 18)  # 22 bits at rate 1/3 are 66 coded bits
    assert len(lr.encode(b"", "DR8", 0)) == -(-bits // 8)
    assert lr.time_on_air(0, "DR8") == pytest.approx(bits * 0.002048)
