"""When each frame starts, given its device's queue, its silence after each frame, and its windows.

Times are in ticks of one bit, unless a name ends in `_s`. Frame `f` is a copy of message `f // copies`.

A device asks its windows for the chance `SURE`. If it can never have that, it asks for the square of its best chance,
which about doubles the loss. So a further receiver cannot lure it to where it is heard much worse. It squares its
demand again for as long as that exceeds the share of its frames that fit in its windows.
"""

import math
from typing import NamedTuple

from .._support.checks import Array
from .._support.compiling import inline, kernel
from ..frames import BIT_S
from .chances import SURE, Outlook
from .run import RUN_ON_S
from .sight import Sky, is_within
from .windows import CLOSES, NEAR_KM, OPENS, PassSearch, Scratch, add_passes, find_approaches, find_windows

# In place of a frame's start.
UNSENT = -1
NO_PASS = -2


class Senders(NamedTuple):
    """Some devices of a fleet, with their messages."""

    sky: Sky
    outlook: Outlook
    sites: Array
    on_ground: Array  # each device's chance that a mast hears it
    first_message: Array  # of each device, and then the number of messages
    created_s: Array  # by message
    copies: int
    gap: int  # from the start of a frame to the earliest start of the next
    frame_rate: float  # the frames that a device has to send in a tick, on average
    end: int  # of the time in which messages are created


class Timetable(NamedTuple):
    """What `schedule` works on."""

    starts: Array  # by frame: the result
    uniform: Array  # by frame: a random number, which places it in its window if it was held
    held: Array  # the queue of one device: the frames that wait for a window


class _Cursor(NamedTuple):
    """How far one device has come with its frames."""

    fresh: int  # the first frame that is neither sent nor held
    oldest: int  # the queue is `held[oldest:newest]`
    newest: int
    free: int  # the tick at which its silence ends


@kernel
def schedule(senders: Senders, order: Array, scratch: Scratch, timetable: Timetable) -> None:
    """Start the frames of the devices in `order`. This is quickest if neighbours follow one another."""
    anchor = -1  # the device whose approaches `scratch` has
    approaches = 0
    for device in order:
        site = senders.sites[device]
        needs_satellites = senders.on_ground[device] < SURE
        if needs_satellites and (anchor < 0 or not is_within(senders.sites[anchor], site, NEAR_KM)):
            anchor = device
            approaches = find_approaches(senders.sky, site, scratch)
        _schedule_device(senders, device, scratch, approaches if needs_satellites else 0, timetable)


@inline
def _schedule_device(senders: Senders, device: int, scratch: Scratch, approaches: int, timetable: Timetable) -> None:
    """Try a schedule, and then look further ahead or ask for a lower chance, until neither would help."""
    site = senders.sites[device]
    on_ground = senders.on_ground[device]
    search = PassSearch(0, 0, on_ground)
    run_on_s = RUN_ON_S // 16  # few devices need to look far past the end
    asked = SURE
    while True:
        until_s = senders.end * BIT_S + run_on_s
        can_look_further = run_on_s < RUN_ON_S
        search = add_passes(senders.sky, senders.outlook, site, scratch, approaches, until_s, search)
        asked = min(asked, search.best_chance**2)
        if on_ground > 0 and on_ground >= asked:  # a mast will do, and is always there
            scratch.windows[0, OPENS] = -1.0
            scratch.windows[0, CLOSES] = until_s + 1
            count = 1
        elif asked < SURE and can_look_further:  # a better pass may yet come
            count = 0
        else:
            count = find_windows(senders.sky, senders.outlook, site, scratch, search.passes, asked)
        share_sent = _send(senders, device, scratch.windows[:count], int(until_s / BIT_S), timetable)
        if can_look_further and (share_sent < 1 or asked < SURE):
            run_on_s *= 4
            asked = SURE
        elif share_sent < asked:  # its choosiness costs more messages than it saves
            asked = math.floor(1000 * asked**2) / 1000
        else:
            return


@inline
def _send(senders: Senders, device: int, windows: Array, until: int, timetable: Timetable) -> float:
    """Start one device's frames, window by window, and give the share that was sent."""
    first = senders.first_message[device] * senders.copies
    last = senders.first_message[device + 1] * senders.copies
    room = _room(windows, senders.gap, until)
    for frame in range(first, last):
        timetable.starts[frame] = UNSENT if room else NO_PASS
    # An overloaded device would catch up only because its messages have ceased, so it gets just its next pass.
    is_overloaded = room < senders.frame_rate * until
    cursor = _Cursor(first, 0, 0, 0)
    closes = 0
    for window in range(len(windows)):
        if is_overloaded and closes > senders.end:
            break
        opens, closes = _in_ticks(windows, window, closes)
        stop = senders.end if is_overloaded and closes >= until else min(closes, until)
        cursor = _hold_until(senders, timetable, cursor, last, opens)
        cursor = _send_in_window(senders, timetable, cursor, last, opens, closes, stop)
    unsent = (last - cursor.fresh) + (cursor.newest - cursor.oldest)
    return 1 - unsent / (last - first)


@inline
def _hold_until(senders: Senders, timetable: Timetable, cursor: _Cursor, last: int, opens: int) -> _Cursor:
    """Queue the frames that are ready before a window opens."""
    fresh, oldest, newest, free = cursor
    while fresh < last and _ready(senders, fresh) < opens:
        timetable.held[newest] = fresh
        newest += 1
        fresh += 1
    return _Cursor(fresh, oldest, newest, free)


@inline
def _send_in_window(
    senders: Senders, timetable: Timetable, cursor: _Cursor, last: int, opens: int, closes: int, stop: int
) -> _Cursor:
    """Send the held frames that fit at random times, and each fresh one at once. None starts at `stop` or later.

    The *slack* is what remains of the window when the gaps between the held frames are taken out. The held frames are
    due at sorted uniform shares of it.
    """
    fresh, oldest, newest, free = cursor
    earliest = max(opens, free)  # for the next held frame
    to_send = min(newest - oldest, _fitting(earliest, closes, senders.gap))
    all_held_fit = to_send == newest - oldest  # otherwise fresh frames must not overtake the rest
    slack = closes - earliest - (to_send - 1) * senders.gap
    share = _next_share(0.0, timetable, oldest, to_send)
    while True:
        held_due = earliest + min(int(share * slack), slack - 1) if to_send else closes
        fresh_due = _ready(senders, fresh) if fresh < last and all_held_fit else closes
        start = max(min(held_due, fresh_due), free)
        if start >= stop:
            return _Cursor(fresh, oldest, newest, free)
        free = start + senders.gap
        if fresh_due < held_due:
            timetable.starts[fresh] = start
            fresh += 1
        else:
            timetable.starts[timetable.held[oldest]] = start
            oldest += 1
            to_send -= 1
            earliest += senders.gap
            share = _next_share(share, timetable, oldest, to_send)


@inline
def _next_share(share: float, timetable: Timetable, oldest: int, count: int) -> float:
    """Draw the least of `count` numbers that are uniform between `share` and 1, for the oldest held frame."""
    if not count:
        return 0.0
    uniform = timetable.uniform[timetable.held[oldest]]
    return 1 - (1 - share) * (1 - uniform) ** (1 / count)


@inline
def _ready(senders: Senders, frame: int) -> int:
    """The first tick at which a frame's message exists."""
    return math.ceil(senders.created_s[frame // senders.copies] / BIT_S)


@inline
def _in_ticks(windows: Array, window: int, after: int) -> tuple[int, int]:
    """When a window opens and closes, leaving out what an earlier window has covered up to the tick `after`."""
    opens = math.ceil(windows[window, OPENS] / BIT_S) + 1  # a tick's margin keeps frames in view despite rounding
    closes = int(windows[window, CLOSES] / BIT_S)
    return max(after, opens), max(after, closes)


@inline
def _room(windows: Array, gap: int, until: int) -> int:
    """The most frames that the windows can carry."""
    room = 0
    free = 0
    closes = 0
    for window in range(len(windows)):
        opens, closes = _in_ticks(windows, window, closes)
        earliest = max(opens, free)
        frames = _fitting(earliest, min(closes, until), gap)
        room += frames
        free = earliest + frames * gap
    return room


@inline
def _fitting(earliest: int, closes: int, gap: int) -> int:
    """How many frames can start from `earliest` on, and before `closes`."""
    return max(0, (closes - 1 - earliest) // gap + 1)
