"""Settings, turned into the plain arrays and numbers that kernels take."""

import math

import numpy as np

from .._support import checks
from ..channel.satellite import Orbit, orbit_of
from ..radio.coding import output_places
from ..radio.rates import OBW_HZ
from .clocks import Airtime, hop_ticks
from .gateway import DECODERS, Gateway
from .records import CLASS, Network, Rules
from .scenario import Mix, Scenario, classes_of, shared_part

_TIE = 1 + 1e-9  # a hop that is exactly `capture_db` stronger survives, however the powers round


def network_of(scenario: Scenario | Mix) -> Network:
    parts, shared = list(classes_of(scenario).values()), shared_part(scenario)
    band = shared._layout.rate.band
    lengths = [hop_ticks(part.clock, part._layout) for part in parts]
    most_hops = max(map(len, lengths))
    classes = np.zeros(len(parts), CLASS)
    edges = np.zeros((len(parts), most_hops + 1), np.int64)
    obws = np.zeros((sum(len(part._family.hops) for part in parts) + 1, most_hops), np.int16)
    places = [output_places(part._layout) for part in parts]
    all_places = np.zeros((len(parts), max(map(len, places)), 3), np.uint16)
    row = 0
    for label, part in enumerate(parts):
        layout, family, hops = part._layout, part._family, len(lengths[label])
        size, steps, grids = len(family.hops), len(places[label]), band.grids if family.unit == "position" else 1
        edges[label, 1 : hops + 1] = np.cumsum(lengths[label])
        classes[label] = (
            layout.rate.headers, layout.fragments, hops, layout.need, layout.coded_bits, steps,
            edges[label, layout.rate.headers], edges[label, hops], row, size, grids,
        )  # fmt: skip
        obws[row : row + size, :hops] = family.hops[:, :hops] * grids
        all_places[label, :steps] = places[label]
        row += size
    orbit = orbit_of(shared.satellite) if shared.satellite else Orbit()
    angles = edges * shared.clock.tick_s * orbit.turn_rate
    margin = math.ceil(orbit.horizon_hz / OBW_HZ)
    return Network(
        classes=classes,
        edges=edges,
        obws=obws,
        places=all_places,
        turns=np.stack([np.cos(angles), np.sin(angles)], axis=1),
        ocws=shared._ocws,
        ocw_width=band.obws + 2 * margin,
        margin=margin,
        longest_frame=max(map(sum, lengths)),
        longest_hop=max(map(max, lengths)),
        earth=orbit.earth,
        horizon_hz=orbit.horizon_hz,
    )


def rules_of(gateway: Gateway, scenario: Scenario | Mix, *, own_powers: bool = False) -> Rules:
    """A gateway's rules on the scenario's clock, if the two go together."""
    checks.instance("gateway", gateway, Gateway)
    shared = shared_part(scenario)
    if gateway.decoder == "erase_bits" and not isinstance(shared.clock, Airtime):
        raise ValueError("decoder='erase_bits' needs clock=Airtime(...): the ticks of clock=Slots(...) are not bits")
    if gateway.capture_db is not None and not (shared.satellite or own_powers):
        raise ValueError(
            "capture_db needs frames with a received power: give the scenario a satellite, "
            "or replay traffic that has a power_db column"
        )
    return Rules(
        demodulators=gateway.demodulators or 0,
        early_decode=gateway.early_decode,
        early_drop=gateway.early_drop,
        header_drop=gateway.header_drop,
        tolerance=gateway.header_tolerance * shared.clock.granularity // 6,
        published=gateway.rules == "published",
        decoder=DECODERS.index(gateway.decoder),
        on_header=gateway.allocate == "header",
        sic_window=-1.0 if gateway.sic_window is None else gateway.sic_window,
        bearable=0.0 if gateway.capture_db is None else _TIE / 10 ** (gateway.capture_db / 10),
    )
