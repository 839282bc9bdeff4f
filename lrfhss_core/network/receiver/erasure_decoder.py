"""The real code as the decoder: when the coded bits that were not hit fix the payload, or no longer can."""

from ..._support.checks import Array
from ..._support.compiling import kernel
from ...radio.erasures import solvable, whole_fragment
from ..settings.records import Network
from .cells import hit_bits
from .rules import heard_bits


@kernel
def decode_erasures(
    net: Network, frames: Array, lost: Array, hits: Array, by_bit: bool, scratch: Array, verdicts: Array
) -> None:
    """A payload needs enough coded bits for the real code to fix it."""
    for i in range(len(frames)):
        label, verdict = frames[i].device_class, verdicts[i]
        kind = net.classes[label]
        edges, places = net.edges[label, kind.headers :], net.places[label, : kind.encoder_steps]
        heard, trial = scratch[0, : kind.fragments], scratch[1, : kind.fragments]
        for f in range(kind.fragments):
            hit = lost[i] >> kind.headers + f & 1
            if by_bit:
                hit = hit_bits(hits[i], (frames[i].start & 63) + edges[f], edges[f + 1] - edges[f])
            heard[f], trial[f] = heard_bits(kind, f, hit, by_bit), 0
        verdict.decode_after = verdict.drop_after = 0
        # A test that fails ends early, so both searches come from the failing side.
        for f in range(kind.fragments):
            trial[f] = heard[f]
            if heard[f] and solvable(trial, places):
                verdict.decode_after = edges[f + 1]
                break
        else:
            for f in range(kind.fragments - 1, -1, -1):
                trial[f] = whole_fragment(kind, f)
                if trial[f] != heard[f] and solvable(trial, places):
                    verdict.drop_after = edges[f + 1]
                    break
