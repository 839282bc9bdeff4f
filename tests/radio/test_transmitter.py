import numpy as np
import plain
import pytest

import lrfhss_core as lr

PLL_STEP_HZ = 32e6 / 2**25
# Output of Semtech's sx126x_driver 2.3.2.
FRAMES = [
    (
        lr.DataRate(lr.Band(176, 8), "1/3", 1), 374, -2, "d717", [11264, -25600, -13312, -9216],
        "12c2ca87ca8b03de655f9e65cd8b4d713c8b582ca36fd95c5f9a98fc8300",
    ),
    (
        lr.DataRate("EU137", "4/6", 2), 317, 2, "a4", [23808, -46080, -25600],
        "3be4168f4d0b03de65612b0ea38f4e754181f342c0f79958c28388d2c29f6201ea2400",
    ),
    (
        lr.DataRate(lr.Band(792, 8), "1/2", 1), 232, 1, "bd3cbd6abe798335", [187904, -8704, 24064, 183808, 114176],
        "0dda898a380b03de656ef00c3629041301b8c8aff26dd30b042420dbcb51ab417115ff45bc",
    ),
    (
        lr.DataRate(lr.Band(1480, 52), "5/6", 4), 214, -11, "68ac", [205568, 365056, 178944, -327168, -220672],
        "12728808cb4b03de65454072591b0410e62012d2c0f79951d85cb677d107398844b0b03de65433362cd5f4490a20332c2c0f79950449"
        "89366c1658a1f9db14",
    ),
]  # fmt: skip


@pytest.mark.parametrize(("rate", "sequence", "offset", "payload", "steps", "frame"), FRAMES)
def test_frames_equal_semtechs(rate, sequence, offset, payload, steps, frame):
    assert lr.encode(bytes.fromhex(payload), rate, sequence).hex() == frame
    plan = lr.hop_plan(len(payload) // 2, rate, sequence, device_offset=offset)
    assert plan.offset_hz.tolist() == [step * PLL_STEP_HZ for step in steps]


def test_time_on_air_by_hand():
    # 10 bytes: 3 × (80 + 22) = 306 coded bits in 7 fragments, with 2 guard bits each, after 3 headers of 114.
    assert lr.time_on_air(10, "dr8") == pytest.approx((342 + 306 + 14) * 0.002048)


@pytest.mark.parametrize("headers", [1, 2, 3, 4])
@pytest.mark.parametrize("coding_rate", plain.PUNCTURING)
def test_the_longest_payload_is_the_last_that_fits_255_bytes(coding_rate, headers):
    rate = lr.DataRate("EU137", coding_rate, headers)
    coded = {size: len(plain.equations(size, coding_rate)) for size in range(40, 200)}
    most = max(size for size, bits in coded.items() if 114 * headers + bits + 2 * -(-bits // 48) <= 2040)
    assert len(lr.encode(bytes(most), rate, 0)) <= 255
    with pytest.raises(ValueError, match=f"payload.* 0 to {most}, not"):
        lr.time_on_air(most + 1, rate)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lr.hop_plan(10, "DR8", 0, device_offset=4), "-4 to 3"),
        (lambda: lr.encode(b"x", "DR8", 384), "0 to 383"),
        (lambda: lr.time_on_air(10, lr.DataRate("EU137", "1/3", 0)), "1 to 4"),
        (lambda: lr.decodable([True] * 30, 58, "DR8"), "31 booleans"),
    ],
)
def test_what_the_radio_cannot_do_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def recovered(frame, clean, size, rate):
    """The payload, solved for from the coded bits that are clean; None if they leave it open."""
    bits = np.unpackbits(np.frombuffer(frame, np.uint8))[114 * rate.headers :]
    coded = np.delete(bits, np.arange(len(bits)) % 50 < 2).tolist()
    pivots = {}
    for equation, bit, heard in zip(plain.equations(size, rate.coding_rate), coded, clean, strict=False):
        row = (equation << 1 | bit) * bool(heard)
        while row > 1 and row.bit_length() in pivots:
            row ^= pivots[row.bit_length()]
        assert row != 1, "the frame contradicts the code"
        if row:
            pivots[row.bit_length()] = row
    if len(pivots) < 8 * size + 16:
        return None
    known = 1
    for place in sorted(pivots):
        known |= (pivots[place] & known).bit_count() % 2 << place - 1
    whitened, payload, register = np.packbits([known >> i + 1 & 1 for i in range(8 * size)]).tolist(), [], 0xFF
    for byte in whitened:
        payload.append((byte % 16 * 16 + byte // 16) ^ register)
        register = (2 * register + sum(register >> bit for bit in (7, 5, 4, 3)) % 2) % 256
    return bytes(payload)


@pytest.mark.parametrize(("coding_rate", "share"), [("1/3", 0.47), ("1/2", 0.66), ("2/3", 0.8), ("5/6", 0.94)])
@pytest.mark.parametrize("unit", [48, 1], ids=["fragments", "bits"])
def test_decodable_says_whether_the_payload_can_be_recovered(coding_rate, share, unit):
    rng, rate, answers = np.random.default_rng(0), lr.DataRate("EU137", coding_rate, 2), set()
    for size in rng.integers(1, 60, 60).tolist():
        payload, coded = rng.bytes(size), len(plain.equations(size, coding_rate))
        clean = rng.random(-(-coded // unit)) < share
        answers.add(answer := lr.decodable(clean, size, rate))
        assert recovered(lr.encode(payload, rate, 5), clean.repeat(unit), size, rate) == (payload if answer else None)
    assert answers == {True, False}
