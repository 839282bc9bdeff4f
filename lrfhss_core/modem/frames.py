"""The fifth stage: a header becomes a frame, whose hops are found and whose payload is decoded."""

import math
from functools import lru_cache

import numpy as np

from .._support.checks import Array
from ..frames import BIT_S, CODED_BITS, FRAGMENT_BITS, GUARD_BITS, HEADER_BITS, TAIL_BITS, Layout
from ..radio.coding import PAYLOAD_CRC, PAYLOAD_GENERATORS, sent_outputs, unwhiten
from ..radio.header import MOST_HEADERS, Header, header_copies
from ..radio.transmitter import fragment_bits, hop_offsets
from .code_trellis import CERTAIN, describe_code
from .headers import Reading
from .phase_trellis import phase_chances
from .sightings import DRIFT_STEP, DRIFTS, align
from .symbols import HOP, MOST_SYMBOLS, correlate_hops, lateness, own_amplitudes, read_hop, read_hops, signs_of, summit
from .tracking import PRESENT, CarrierTrack, first_track, follow
from .turbo import KNOWN, Wiring, decode_hops

_CODE = describe_code(PAYLOAD_GENERATORS, TAIL_BITS, *PAYLOAD_CRC)
_ROUNDS = 20
_ECHO = 0.01  # a hop with less of the frame's amplitude is only what the filters let through of its other hops
_DRIFT_BOUND_HZ_S = 80  # the Cramér-Rao bound on a header's drift, if its energy equals the noise
_WOBBLE_HZ_S = 4  # of a real carrier
_HEADERS = slice(MOST_HEADERS)
_FRAGMENTS = slice(MOST_HEADERS, None)


class Frame:
    """All that is known of one frame. A header does not say how many were sent, so `hops` has room for four."""

    def __init__(self, reading: Reading, sync_word: int) -> None:
        self.header = reading.header
        self.layout = reading.header.layout()
        self.amplitude = reading.amplitude
        self.payload: bytes | None = None
        self._anchor = MOST_HEADERS - 1 - self.header.left  # the row of the copy that was read
        self.hops = _planned_hops(reading, self.layout, self._anchor)
        self.signs = np.zeros((len(self.hops), MOST_SYMBOLS), np.float32)  # 0 while a hop's bits are unknown
        copies = header_copies(self.header, MOST_HEADERS, sync_word)
        self.signs[_HEADERS] = signs_of(np.array(copies))
        self.clarity = np.zeros(len(self.hops))  # each known hop's energy over the noise and interference that it met
        self.first_hop = self._anchor  # the row of the first header that was seen
        self.headers_seen = 0
        self.track = CarrierTrack(np.zeros(4), np.zeros((4, 4)))

    @property
    def payload_start(self) -> float:
        return float(self.hops["start"][MOST_HEADERS])

    @property
    def sent_hops(self) -> Array:
        """The hops from the first header that was seen."""
        return self.hops[self.first_hop :]

    def has_header(self, header: Header) -> bool:
        """Whether this is any copy of the frame's header."""
        return self.header._replace(left=header.left) == header

    def lock(self, bank: Array, floors: Array) -> None:
        """Settle the frame's timing, carrier and amplitude on all its hops whose bits are known."""
        self._start_track(bank, floors)
        known = np.flatnonzero(self.signs[:, 0])
        distances = np.abs(known - self._anchor - 0.1)  # of two hops that are equally far, the later comes first
        self._follow(bank, floors, known[np.argsort(distances)])
        self._measure(bank, floors, known)

    def read_payload(self, bank: Array, floors: Array) -> bool:
        """Decode the payload of a frame that is locked, and say whether its CRC holds."""
        self._follow(bank, floors, np.arange(MOST_HEADERS, len(self.hops)))
        bits = self._decode_fragments(bank, floors)
        if bits is None:
            return False
        whitened = np.packbits(bits[: 8 * self.layout.payload_bytes]).tobytes()
        self.payload = unwhiten(whitened)

        sent = fragment_bits(self.payload, self.layout)
        by_fragment = np.zeros((self.layout.fragments, FRAGMENT_BITS))
        by_fragment.flat[: len(sent)] = sent
        self.signs[_FRAGMENTS, : FRAGMENT_BITS + 1] = signs_of(by_fragment)
        return True

    def _start_track(self, bank: Array, floors: Array) -> None:
        """Begin the track afresh from the copy that was read, now that all its bits are known."""
        anchor = self.hops[self._anchor]
        symbols, weights = read_hop(bank, floors, anchor, self.amplitude)
        fits, shifts = align(weights * symbols, self.signs[self._anchor])
        best = min(max(int(fits.argmax()), 1), len(DRIFTS) - 2)
        anchor["frequency"] += shifts[best]
        anchor["drift"] += DRIFTS[best] + DRIFT_STEP * summit(*fits[best - 1 : best + 2])

        energy = self.amplitude**2 * weights.sum()
        spread_hz_s = math.hypot(_DRIFT_BOUND_HZ_S / math.sqrt(1 + energy), _WOBBLE_HZ_S)
        self.track = first_track(anchor, self.payload_start, spread_hz_s * BIT_S**2)

    def _follow(self, bank: Array, floors: Array, order: Array) -> None:
        self.track = follow(bank, floors, self.hops, self.signs, order, self.amplitude, self.payload_start, self.track)

    def _measure(self, bank: Array, floors: Array, known: Array) -> None:
        """Find which of the known hops are there, and take the frame's amplitude and timing from those."""
        weights, sums, totals = correlate_hops(bank, floors, self.hops[known], self.signs[known], self.amplitude)
        amplitudes = sums / totals
        self.clarity[known] = np.where(amplitudes > _ECHO * self.amplitude, sums**2 / totals, 0)
        copies = [row for row in range(MOST_HEADERS) if self.clarity[row] > PRESENT]
        self.first_hop = min([self._anchor, *copies])
        self.headers_seen = len(copies)

        is_seen = self.clarity[known] > PRESENT
        if not is_seen.any():
            return
        seen = known[is_seen]
        # A clear hop counts for more than a buried one, but a strong one for no more than one that has faded.
        shares = np.minimum(self.clarity[seen], self.hops["bits"][seen])
        self.amplitude = math.sqrt(shares @ amplitudes[is_seen] ** 2 / shares.sum())
        self.hops["start"] += lateness(bank, self.hops[seen], self.signs[seen] * weights[is_seen])

    def _decode_fragments(self, bank: Array, floors: Array) -> Array | None:
        """The input of the payload's code, if its CRC holds."""
        fragments = self.hops[_FRAGMENTS]
        wiring = _payload_wiring(self.layout)
        inputs = np.zeros(self.layout.inputs + TAIL_BITS)
        inputs[-TAIL_BITS:] = -4 * CERTAIN  # the tail is all zeros
        bits = np.empty(len(inputs), np.uint8)
        # The hops are first taken to be equally strong. If that fails, each may have faded in its own way.
        amplitudes = np.full(len(fragments), self.amplitude)
        for _ in range(2):
            symbols, weights = read_hops(bank, floors, fragments, amplitudes)
            evidence = 2 * amplitudes[:, None] * weights * symbols
            chances = phase_chances(evidence[:, : FRAGMENT_BITS + 1])
            if decode_hops(_CODE, wiring, chances, inputs, _ROUNDS, bits):
                return bits
            amplitudes = own_amplitudes(symbols, wiring.lengths)
        return None


def _planned_hops(reading: Reading, layout: Layout, anchor: int) -> Array:
    """Four headers and the fragments, timed so that the header that was read is in the row `anchor`."""
    bits = [HEADER_BITS] * MOST_HEADERS + layout.hop_bits[layout.rate.headers :]
    hops = np.zeros(len(bits), HOP)
    hops["bits"] = bits
    hops["plan"] = hop_offsets(layout.rate.band, reading.header.sequence_id, len(bits))
    bits_before = np.cumsum(bits) - bits
    hops["start"] = bits_before + reading.start - anchor * HEADER_BITS
    hops["frequency"][anchor] = reading.frequency
    hops["drift"][anchor] = reading.drift
    return hops


@lru_cache(maxsize=64)
def _payload_wiring(layout: Layout) -> Wiring:
    """How a payload's coded bits are spread over its fragments. The other bits are guard bits, which are 0."""
    lengths = np.array(layout.hop_bits[layout.rate.headers :], np.int64)
    places = np.full((layout.fragments, FRAGMENT_BITS), KNOWN)
    fragment, bit = np.divmod(np.arange(layout.coded_bits), CODED_BITS)
    places[fragment, GUARD_BITS + bit] = sent_outputs(layout)
    return Wiring(lengths, places, np.where(places == KNOWN, -1.0, 1.0))
