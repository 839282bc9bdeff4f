"""The families that a notebook's parameters name: the paper's, and the user's own."""

from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace

from ..families import FAMILY_NAMES, Family, make_family
from ..files.families import read_family
from ..frames import Band


def families_for(p: SimpleNamespace, band: Band, length: int, beside: Sequence[str]) -> list[Family]:
    """Build the families that the parameter `families` names.

    Parameters
    ----------
    p
        What `parameters` gave, with `families` and `family_unit`.
    band
        The band that the families are for.
    length
        The hops in each sequence of the paper's families.
    beside
        The paper's families that join in if all the named ones are the user's own.

    Returns
    -------
    list of Family
        Each has a name of its own: a star is added to a user's name that is taken.
    """
    all_own = not any(isinstance(each, str) for each in p.families)
    named = [*beside, *p.families] if all_own else p.families
    families: list[Family] = []
    for each in named:
        if not isinstance(each, str):
            own = each if isinstance(each, Family) else _read(each, p.family_unit, band)
            families.append(_named_apart(own, families))
        elif each.endswith("4x") and band.name != "EU137" and len(named) > 1:
            print(f"{each} is left out on {band.name}: it is defined on EU137 only")
        else:
            families.append(make_family(each, band=band, length=length))
    return families


def _read(path: Path, unit: str | None, band: Band) -> Family:
    try:
        return read_family(path, unit=unit, band=band)
    except ValueError as error:
        error.add_note("In a notebook, the parameter family_unit gives a family's unit.")
        raise


def _named_apart(family: Family, others: Sequence[Family]) -> Family:
    """Curves are told apart by their families' names."""
    taken = {*FAMILY_NAMES, *(other.name for other in others)}
    name = family.name
    while name in taken:
        name += "*"
    return Family(name, family.hops, unit=family.unit, band=family.band)
