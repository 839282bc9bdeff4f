import itertools
import pickle

import numpy as np
import pytest

import lrfhss_core as lr

# Table V of the paper. Its other rows use other conventions: see docs/paper.md.
PRINTED = {
    "lem-green": (32, 0.939),
    "lem-green-2x": (64, 2.108),
    "li-fan-2l-4x": (71, 1.769),
    "li-fan-3l-4x": (107, 1.566),
}
NAMES = [*PRINTED, "li-fan-2l", "li-fan-3l", "hash", "driver"]


@pytest.mark.parametrize("name", PRINTED)
def test_table_v(name):
    family = lr.make_family(name)
    assert (len(family.hops), round(lr.mean_max_correlation(family), 3)) == PRINTED[name]


@pytest.mark.parametrize(("name", "printed"), [("hash", 0.407), ("driver", 0.416)])
def test_table_v_pins_these_to_grids(name, printed):
    family = lr.make_family(name)
    assert np.mean([lr.mean_max_correlation(family.pinned(seed)) for seed in range(5)]) == pytest.approx(
        printed, abs=0.01
    )


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("length", [2, 9])
def test_family_measures_equal_their_definitions(name, length):
    obws = lr.make_family(name, length=length).obws[:30]
    obws = np.vstack([obws, obws[:2]])  # the same hops in two rows
    family = lr.Family(name, obws, unit="obw")
    pairs = list(itertools.combinations_with_replacement(obws, 2))
    peaks = [lr.hamming_correlation(x, y)[int((x == y).all()) :].max() for x, y in pairs]
    means = [lr.hamming_correlation(x, y).mean() for x, y in itertools.combinations(obws, 2)]
    assert lr.mean_max_correlation(family) == pytest.approx(np.mean(peaks))
    assert lr.mean_cross_correlation(family) == pytest.approx(np.mean(means))


def test_pinning_moves_whole_sequences_to_a_grid():
    family = lr.make_family("driver", band="US1523")
    grids = family.pinned(1).obws - family.obws
    assert (grids == grids[:, :1]).all()
    assert set(grids[:, 0]) == set(range(52))
    assert family.pinned(1) == family.pinned(1) != family.pinned(2)


def test_a_family_is_a_value_that_cannot_change():
    hops = np.array([[0, 1], [2, 3]])
    family = lr.Family("mine", hops, unit="position")
    hops[0, 0] = 9
    assert family.hops[0, 0] == 0
    for each in (family, pickle.loads(pickle.dumps(family))):
        assert {each} == {family}
        with pytest.raises(ValueError, match="read-only"):
            each.hops[0, 0] = 9999


@pytest.mark.parametrize(
    ("hops", "message"),
    [
        ([[1, 35]], "numbered from 1"),
        ([[0, 200]], "use unit 'obw'"),
        ([[0, 1.5]], "1.5"),
        ([[0], [1, 2]], "equal rows"),
    ],
)
def test_bad_hops_are_refused(hops, message):
    with pytest.raises(ValueError, match=message):
        lr.Family("mine", hops, unit="position")


def test_an_unknown_name_lists_the_known():
    with pytest.raises(ValueError, match=r"'li-fan-2l'.*'driver', not 'lifan'"):
        lr.make_family("lifan")
