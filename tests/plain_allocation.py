"""Policies and recovery in plain Python, written from docs/receivers.md: what the compiled engine has to equal.

It goes tick by tick over the frames of `plain`, and tries every candidate against a set of busy cells.
"""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import combinations_with_replacement, product
from types import SimpleNamespace

import plain

import lrfhss_core as lr

OBW_HZ = 488.28125


def parts_of(scenario):
    return list(scenario.classes.values()) if isinstance(scenario, lr.Mix) else [scenario]


def template(part, sequence, start=0):
    """A frame of this class on grid 0, with no Doppler shift."""
    row = SimpleNamespace(start=start, ocw=0, sequence=sequence, grid=0)
    return plain.frames_of(replace(part, satellite=None), SimpleNamespace(itertuples=lambda: [row]))[0]


def staircases(part, hops):
    """The Doppler margin, and each way in which the shift can fall through 0 at the middle hop."""
    satellite = part.satellite
    if not (satellite and satellite.doppler):
        return 0, [[0] * len(hops)]
    orbit = 6371 + satellite.altitude_km
    horizon_hz = satellite.frequency_hz * 6371 * math.sqrt(398600.4418 / orbit**3) / 299792.458
    fastest = -plain.doppler_hz(satellite, 90, 0, 0.01) / 0.01 * part.clock.tick_s / OBW_HZ
    middle = len(hops) // 2
    reach = [math.ceil(fastest * abs(hop.ticks.start - hops[middle].ticks.start)) for hop in hops]
    stairs = combinations_with_replacement(range(reach[0], -reach[-1] - 1, -1), len(hops))
    return math.ceil(horizon_hz / OBW_HZ), [
        s for s in stairs if all(abs(a) <= b for a, b in zip(s, reach, strict=True))
    ]


def candidates(part, busy, starts, missing):
    """Each (start, sequence, offset, ocw) that fits a set of busy (ocw, obw, tick), in order."""
    found, grids = [], 8 if part.family.unit == "position" else 1
    for sequence in range(len(part.family.hops)):
        hops = template(part, sequence).hops
        margin, stairs = staircases(part, hops)
        for start, offset, ocw in product(starts, range(-margin, grids + margin), range(part.ocws)):
            for stair in stairs:
                absent = 0
                for hop, step in zip(hops, stair, strict=True):
                    absent += not all((ocw, hop.channel[1] + offset + step, start + tick) in busy for tick in hop.ticks)
                    if absent > missing:
                        break
                else:
                    found.append((start, sequence, offset, ocw))
                    break
    return sorted(found)


def busy_cells(frames):
    return {(*hop.channel, tick) for frame in frames for hop in frame.hops for tick in hop.ticks}


def begins_with(long, short):
    """Whether one frame's hops begin with all of another's."""
    return (
        len(long) >= len(short)
        and long[len(short) - 1].ticks.stop >= short[-1].ticks.stop
        and all((a.channel, a.ticks.start) == (b.channel, b.ticks.start) for a, b in zip(long, short, strict=False))
    )


def recovery_asks(scenario, gateway, receiver, busy):
    """The frames and ghosts that the search hands to the pool, in the order of the queue."""
    parts, asks, searched = parts_of(scenario), [], []
    starts = range(max([parts[0].clock.starts, *(frame.start + 1 for frame in receiver.frames)]))
    for label, part in enumerate(parts):
        new = {}
        for sequence in range(len(part.family.hops) if part.data_rate.headers else 0):
            hops = template(part, sequence).hops
            if (look := (part.family.unit, [(hop.channel, hop.ticks) for hop in hops])) not in searched:
                searched.append(look)
                new[sequence] = hops
        senders = defaultdict(list)
        for frame, (sequence, hops) in product(receiver.frames, new.items()):
            its = parts[frame.label]
            if its.family.unit == part.family.unit and begins_with(template(its, frame.sequence).hops, hops):
                ocw, obw = frame.hops[len(hops) // 2].channel
                senders[frame.start, sequence, obw - hops[len(hops) // 2].channel[1], ocw].append(frame)
        for key in candidates(part, busy, starts, gateway.missing_hops):
            if key[1] not in new or any(map(receiver.has_header, senders[key])):
                continue
            if own := [frame for frame in senders[key] if frame.last - frame.start == template(part, 0).last]:
                asks.append(max(own, key=receiver.decodable))
                asks[-1].taken_for = label
                continue
            asks.append(ghost := template(part, key[1], key[0]))
            ghost.label, ghost.taken_for, ghost.is_ghost = label, label, True
            for hop in ghost.hops:
                hop.truth = set(hop.ticks)
    return asks


def simulate(scenario, gateway, traffic, busy=None):
    """Each frame's values in `plain.COLUMNS`, and the ghosts by class. `busy` replaces a perfect detector's map."""
    frames, policy = plain.frames_of(scenario, traffic), gateway.policy or (lambda new, held: len(held))
    receiver, on_header = plain.Receiver(frames, gateway), gateway.allocate == "header"
    names = list(scenario.classes) if isinstance(scenario, lr.Mix) else None
    queue = defaultdict(list)
    for frame, row in zip(frames, traffic.itertuples(), strict=True):
        frame.label, frame.sequence = names.index(row.device_class) if names else 0, row.sequence
        for hop in frame.hops:
            hop.truth = hop.hit = receiver.hit_ticks(hop)
        frame.counts, frame.delay = receiver.row(frame)[:2], 0
        if on_header and not receiver.has_header(frame):
            frame.fate = "header_dropped"
        else:
            frame.fate = "discarded"
            queue[frame.fragments[0].ticks.start if on_header else frame.start].append(frame)
    found = (
        recovery_asks(scenario, gateway, receiver, busy_cells(frames) if busy is None else busy)
        if gateway.recover
        else []
    )
    for frame in found:
        frame.delay = frame.last + 1 - frame.fragments[0].ticks.start  # its payload is played back from memory
        queue[frame.last + 1].append(frame)

    def learn(frame, tick):
        for hop in frame.hops:
            hop.hit = hop.truth if hop.ticks.stop <= tick - frame.delay else None

    def seen(frame, tick):
        learn(frame, tick)
        clean = sum(map(receiver.is_clean, frame.fragments))
        label = frame.taken_for if frame.delay else frame.label
        return SimpleNamespace(
            device_class=label,
            age=tick - frame.start,
            from_memory=frame.delay > 0,
            headers=len(frame.headers),
            headers_received=0 if frame.delay else sum(map(receiver.is_clean, frame.headers)),
            headers_left=sum(hop.hit is None for hop in frame.headers),
            fragments=len(frame.fragments),
            clean_fragments=clean,
            lost_fragments=sum(hop.hit is not None for hop in frame.fragments) - clean,
            need=template(parts_of(scenario)[label], 0).need,
            demodulators=gateway.demodulators or 2**31 - 1,
        )

    def fate(frame, tick):
        if tick - frame.delay not in {hop.ticks.stop for hop in frame.hops}:
            return None
        learn(frame, tick)
        header, has_ended = frame.delay or receiver.has_header(frame), tick - frame.delay > frame.last
        if gateway.header_drop and not header and tick == frame.fragments[0].ticks.start:
            return "header_dropped"
        if (gateway.early_decode or has_ended) and receiver.decodable(frame):
            return "packet" if header else "headerless"
        return "collided" if has_ended or (gateway.early_drop and not receiver.decodable(frame, hoping=True)) else None

    held, tick = [], 0
    while held or queue:
        tick = tick + 1 if held else min(queue)
        for frame in held[:]:
            if outcome := fate(frame, tick):
                frame.fate, frame.released = outcome, tick
                held.remove(frame)
        for frame in queue.pop(tick, []):
            answer = policy(seen(frame, tick), [seen(each, tick) for each in held]) if gateway.policy else len(held)
            if 0 <= answer < len(held):
                victim = held.pop(answer)
                victim.fate, victim.released = "preempted", tick
            if answer >= 0 and len(held) != gateway.demodulators:
                frame.acquired = tick
                held.append(frame)
    rows = [
        [*f.counts, *([f.acquired, f.released] if f.acquired != f.released else [None] * 2), f.fate] for f in frames
    ]
    return rows, Counter(frame.label for frame in found if hasattr(frame, "is_ghost"))
