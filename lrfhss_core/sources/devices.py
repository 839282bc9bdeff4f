"""Stage 1 past the paper. Frames can have places, and devices that create messages, queue them, and send copies."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._fast.drawing import draw
from .._records import FRAME, NO_FRAMES, joined
from .._support import checks
from .._support.checks import Array
from .._support.compiling import kernel, record
from .._support.randomness import Streams
from ..channel.signals import draw_signals
from ..plan import Plan
from ..traffic import ARRIVALS, stream_key
from .arrivals import Poisson, messages_of
from .frame_records import draw_choices, frames_table

MESSAGE = record(created_s="f8", device="i8", device_class="u2")
_FRAME_BYTES = 3 * FRAME.itemsize + 100  # with the copies made on the way


class DrawnTraffic(NamedTuple):
    """All that is sent in one run. Without devices there are frames, but no messages."""

    messages: Array  # in order of creation, with those that are never sent
    frames: Array  # in order of start
    unfinished: Array  # by message: whether the run ends before its last copy

    def table(self, plan: Plan) -> pd.DataFrame:
        """The frames as the table of stage 1."""
        table = frames_table(plan, self.frames)
        if not plan.has_devices:
            return table
        message = self.frames["message"].astype(np.int64)
        created_s = self.messages["created_s"][message]
        return table.assign(device=self.frames["device"], message=message, created_s=created_s)


def draw_run(plan: Plan, seed: int, run: int) -> DrawnTraffic:
    """One whole run. The devices of a mix are numbered through, class after class."""
    if not plan.has_devices:
        frames = joined([NO_FRAMES, *draw(plan, seed, range(run, run + 1))])
        return DrawnTraffic(np.zeros(0, MESSAGE), frames, np.zeros(0, bool))

    messages = _draw_messages(plan, Streams(seed), run)
    copies = np.array([part.settings.copies for part in plan.classes])[messages["device_class"]]
    frames = _send(plan, messages, copies)
    draw_choices(plan, frames, (), seed, run)
    draw_signals(plan, frames, Streams(seed), run)
    copies_sent = np.bincount(frames["message"], minlength=len(messages))
    return DrawnTraffic(messages, frames, unfinished=copies_sent < copies)


def ticks_between_starts(airtime: Array, duty_cycle: Array | float) -> Array:
    """How long after the start of a frame its device may start the next one."""
    allowance = 1e-6  # keeps a quotient such as 662 / 0.01 from being rounded up by a whole tick
    return np.ceil(airtime / duty_cycle - allowance).astype(np.int64)


def _draw_messages(plan: Plan, streams: Streams, run: int) -> Array:
    """The messages of all classes, in order of creation."""
    by_class = []
    first_device = 0
    for label, part in enumerate(plan.classes):
        settings = part.settings
        law = Poisson() if settings.arrivals is None else settings.arrivals
        rng = streams.generator(stream_key(run, label, ARRIVALS))
        device, time_s = messages_of(law, rng, settings.nodes, settings.clock.interval_s, settings.clock.duration_s)

        messages = np.empty(len(device), MESSAGE)
        messages["created_s"] = time_s
        messages["device"] = first_device + device
        messages["device_class"] = label
        by_class.append(messages)
        first_device += settings.nodes
    messages = np.concatenate(by_class)
    return messages.take(np.argsort(messages["created_s"], kind="stable"))


def _send(plan: Plan, messages: Array, copies: Array) -> Array:
    """The frames that get their turn before the run ends, in order of start."""
    count = int(copies.sum())
    checks.fits_in_memory(f"a run of {count:,} frames", count * _FRAME_BYTES, "take fewer devices, or shorter runs")

    # From here on there is an entry for each copy, device after device.
    by_device = np.argsort(messages["device"], kind="stable")
    message = by_device.repeat(copies[by_device])
    device = messages["device"][message]
    labels = messages["device_class"][message]
    created_tick = messages["created_s"][message] / plan.clock.tick_s
    start = np.minimum(created_tick, plan.clock.starts - 1).astype(np.int64)

    airtimes = np.array([sum(part.hop_ticks) for part in plan.classes])
    duty_cycles = np.array([part.settings.duty_cycle or 1 for part in plan.classes])
    take_turns(device, start, ticks_between_starts(airtimes, duty_cycles)[labels])

    sent = np.flatnonzero(start < plan.clock.starts)
    sent = sent[np.lexsort([message[sent], start[sent]])]
    frames = np.zeros(len(sent), FRAME)
    frames["start"] = start[sent]
    frames["message"] = message[sent]
    frames["device"] = device[sent]
    frames["device_class"] = labels[sent]
    return frames


@kernel
def take_turns(device: Array, start: Array, wait: Array) -> None:
    """Delay each frame until `wait` after the start of its device's frame before. They are in order of device."""
    for i in range(1, len(start)):
        if device[i] == device[i - 1]:
            start[i] = max(start[i], start[i - 1] + wait[i - 1])
