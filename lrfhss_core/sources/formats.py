"""Which gateways can judge a table of hops. Some settings need a column, and some need frames of a certain format."""

from collections.abc import Callable, Iterator

import numpy as np

from .._support.checks import Array
from ..frames import HEADER_BITS
from ..gateway import ByFrame
from ..plan import check_gateway
from ..settings import DeviceClass, Gateway
from .own_hops import CheckedHops


def check_format(checked: CheckedHops, gateway: Gateway) -> None:
    """Refuse a gateway that does not fit these hops, and give the reason."""
    _check_hops_fit(checked, gateway)
    given = checked.given
    if gateway.decoder != "count" and "need" in given and given.series("need").notna().any():
        raise ValueError(
            f"{given.name} has a column need, which has no effect under decoder={gateway.decoder!r}: "
            "there the real code decides what a payload needs"
        )


def _check_hops_fit(checked: CheckedHops, gateway: Gateway) -> None:
    plan, hops = checked.plan, checked.hops
    check_gateway(plan, gateway, hops.columns)
    has_power = plan.has_link or "power_db" in hops
    if gateway.capture_db is not None and len(hops) and not has_power:
        raise ValueError("capture_db needs frames with a received power, and the hops have no column power_db")
    if gateway.decoder == "soft" and hops.snr_db.isna().any():
        row = hops.snr_db.isna().idxmax()
        raise ValueError(f"decoder='soft' needs the snr_db of each foreign hop, and row {row} has none")
    for setting, need, fits in _needs(checked, gateway):
        if not fits.all():
            frame = checked.own.frame.unique()[fits.argmin()]
            raise ValueError(f"{setting}={getattr(gateway, setting)!r} {need}, which frame {frame} does not have")


def fits_the_soft_decoder(checked: CheckedHops) -> bool:
    try:
        _check_hops_fit(checked, Gateway(decoder="soft"))
    except ValueError:
        return False
    return True


def _needs(checked: CheckedHops, gateway: Gateway) -> Iterator[tuple[str, str, Array]]:
    """Each setting that needs a certain format, what it needs, and which frames have it."""
    if (gateway.decoder, gateway.rules, gateway.allocate) == ("count", "causal", "start"):
        return
    frames = _Formats(checked)
    if gateway.allocate == "header":
        yield "allocate", "needs the headers first", frames.have_headers_first()
    if gateway.rules == "published":
        yield "rules", "needs the headers first", frames.have_headers_first()
    if gateway.decoder != "count" or gateway.recover:
        setting = "recover" if gateway.recover else "decoder"
        need = "rests on the real code, and so needs the number and the lengths of the scenario's fragments"
        yield setting, need, frames.have_standard_fragments()
    if gateway.decoder == "soft":
        yield "decoder", f"needs headers of {HEADER_BITS} bits", frames.have_headers_of(HEADER_BITS)
    if gateway.recover:
        need = "searches for frames with the scenario's headers, on one OCW and without pauses"
        yield "recover", need, frames.have_standard_headers() & frames.are_unbroken()
        yield "recover", "needs a number of the family in the column sequence", frames.name_their_sequence()


class _Formats:
    """Questions about the format of frames, each answered for every frame. Standard means as its class sends it."""

    def __init__(self, checked: CheckedHops) -> None:
        self._classes = checked.plan.classes
        self._hops = checked.own
        self._by_frame = ByFrame(self._hops)
        self._is_header = (self._hops.kind == "header").to_numpy()
        self._start = self._hops.start.to_numpy()
        self._end = self._hops.end.to_numpy()
        self._labels = self._hops.device_class.to_numpy()[self._by_frame.firsts]

    def have_headers_first(self) -> Array:
        headers_end = self._by_frame.latest(self._end, self._is_header)
        return headers_end <= self._by_frame.earliest(self._start, ~self._is_header)

    def have_headers_of(self, ticks: Array | int) -> Array:
        return self._all_last(self._is_header, ticks)

    def have_standard_headers(self) -> Array:
        count = self._standard(lambda part: part.layout.rate.headers)
        ticks = self._by_frame.to_hops(self._standard(lambda part: part.hop_ticks[0]))
        return (self._by_frame.count(self._is_header) == count) & self.have_headers_of(ticks)

    def have_standard_fragments(self) -> Array:
        by_frame = self._by_frame
        is_fragment = ~self._is_header
        count = self._standard(lambda part: part.layout.fragments)
        full_ticks = self._standard(lambda part: part.hop_ticks[part.layout.rate.headers])
        last_ticks = self._standard(lambda part: part.hop_ticks[-1])
        is_last = by_frame.count_so_far(is_fragment) == by_frame.to_hops(count)
        ticks = np.where(is_last, by_frame.to_hops(last_ticks), by_frame.to_hops(full_ticks))
        return (by_frame.count(is_fragment) == count) & self._all_last(is_fragment, ticks)

    def are_unbroken(self) -> Array:
        """Whether a frame stays on one OCW, and lasts no longer than the standard one."""
        by_frame = self._by_frame
        ocw = self._hops.ocw.to_numpy()
        ticks = by_frame.latest(self._end) - by_frame.earliest(self._start)
        on_one_ocw: Array = by_frame.earliest(ocw) == by_frame.latest(ocw)
        return on_one_ocw & (ticks == self._standard(lambda part: sum(part.hop_ticks)))

    def name_their_sequence(self) -> Array:
        if "sequence" not in self._hops:
            return np.zeros(len(self._labels), bool)
        sequence = self._hops.sequence.to_numpy()[self._by_frame.firsts]
        return (sequence >= 0) & (sequence < self._standard(lambda part: len(part.family.hops)))

    def _standard(self, quantity: Callable[[DeviceClass], int]) -> Array:
        """For each frame, a quantity of its class."""
        return np.array([quantity(part) for part in self._classes])[self._labels]

    def _all_last(self, chosen: Array, ticks: Array | int) -> Array:
        """Whether all of a frame's chosen hops last so many ticks."""
        is_odd = chosen & (self._end - self._start != ticks)
        return self._by_frame.count(is_odd) == 0
