import hashlib
import itertools

import numpy as np
import pytest

import lrfhss_core as lr


# Output of Semtech's sx126x_driver 2.3.2: the start of the SHA-256 of all periods, as little-endian 16-bit numbers.
@pytest.mark.parametrize(
    ("grid_size", "sequences", "digest"),
    [
        (35, 384, "f8dfe48fc4e86a20"),
        (60, 384, "83c5fd65d64e3699"),
        (86, 512, "4c8a04f22647f217"),
        (185, 512, "3b5e5560bfd9399f"),
        (403, 512, "b1a88024e5b86b18"),
    ],
)
def test_each_case_of_the_driver_equals_semtechs(grid_size, sequences, digest):
    table = np.array([lr.driver_sequence(i, grid_size=grid_size) for i in range(sequences)], "<u2")
    assert hashlib.sha256(table.tobytes()).hexdigest().startswith(digest)
    with pytest.raises(ValueError, match=f"0 to {sequences - 1}"):
        lr.driver_sequence(sequences, grid_size=grid_size)


def test_a_driver_sequence_repeats_after_the_grid_size():
    hops = lr.driver_sequence(383, length=40).tolist()
    assert hops[:5] == hops[35:] == [6, 34, 4, 33, 7]


def test_a_galois_step_by_hand():
    # 110 -> 011; the 1 falls out: 001 ^ 101101; then two plain shifts.
    assert lr.lfsr_states(0b101101, 0b110, 5).tolist() == [0b110, 0b11, 0b101100, 0b10110, 0b1011]


@pytest.mark.parametrize(("p", "k", "n"), [(2, 5, 5), (2, 2, 6), (3, 2, 3), (5, 1, 2), (7, 2, 2), (3, 1, 1)])
def test_lempel_greenberger_meets_its_theorem(p, k, n):
    family = lr.lempel_greenberger(p, k, n)
    assert family.shape == (p**k, p**n - 1)
    assert {lr.hamming_correlation(x)[1:].max() for x in family} == {p ** (n - k) - 1}
    assert max(lr.hamming_correlation(x, y).max() for x, y in itertools.combinations(family, 2)) == p ** (n - k)


@pytest.mark.parametrize(("ell", "d"), [(281, 8), (13, 3), (29, 5), (121, 7)])
@pytest.mark.parametrize("segments", [2, 3])
def test_li_fan_meets_the_wide_gap_bound(ell, d, segments):
    sequence = lr.li_fan(ell, d, segments=segments)
    assert lr.minimum_gap(sequence) == d
    assert lr.hamming_correlation(sequence)[1:].max() == lr.wide_gap_bound(len(sequence), ell) == segments


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lr.lempel_greenberger(4, 1, 2), "prime"),
        (lambda: lr.lempel_greenberger(2, 5, 5, mask=0x11), "primitive"),
        (lambda: lr.li_fan(280, 8), "coprime"),
        (lambda: lr.li_fan(15, 8), "d must be .* 2 to 7"),
        (lambda: lr.driver_sequence(0, grid_size=36), "10, 22"),
    ],
)
def test_parameters_outside_a_construction_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
