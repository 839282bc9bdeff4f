"""Stage 1 past the paper. Frames can have places, and devices that create messages, queue them, and send copies."""

import math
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
from ..traffic import ARRIVALS
from .arrivals import Poisson, messages_of
from .replay import complete, frames_table

MESSAGE = record(created_s="f8", device="i8", device_class="u2")
_FRAME_BYTES = 3 * FRAME.itemsize + 100  # with the copies made on the way


class Run(NamedTuple):
    messages: Array  # in order of creation, with those that are never sent
    frames: Array  # in order of start
    unfinished: Array  # by message: whether the run ends before its last copy

    def table(self, plan: Plan) -> pd.DataFrame:
        table = frames_table(plan, self.frames)
        if not plan.has_devices:
            return table
        message = self.frames["message"].astype(np.int64)
        created_s = self.messages["created_s"][message]
        return table.assign(device=self.frames["device"], message=message, created_s=created_s)


def draw_run(plan: Plan, seed: int, run: int) -> Run:
    """One whole run. The devices of a mix are numbered through, class after class."""
    if not plan.has_devices:
        return Run(np.zeros(0, MESSAGE), joined([NO_FRAMES, *draw(plan, seed, range(run, run + 1))]), np.zeros(0, bool))
    messages = _messages(plan, Streams(seed), run)
    settings = [part.settings for part in plan.classes]
    copies = np.array([each.copies for each in settings])[messages["device_class"]]
    count = int(copies.sum())
    checks.fits_in_memory(f"a run of {count:,} frames", count * _FRAME_BYTES, "take fewer devices, or shorter runs")
    # The tiny allowance keeps a quotient such as 662 / 0.01 from being rounded up by a whole tick.
    waits = [math.ceil(sum(part.hop_ticks) / (part.settings.duty_cycle or 1) - 1e-6) for part in plan.classes]

    by_device = np.argsort(messages["device"], kind="stable")
    message = by_device.repeat(copies[by_device])
    device, labels = messages["device"][message], messages["device_class"][message]
    start = np.minimum(messages["created_s"][message] / plan.clock.tick_s, plan.clock.starts - 1).astype(np.int64)
    take_turns(device, start, np.array(waits)[labels])

    sent = np.flatnonzero(start < plan.clock.starts)
    sent = sent[np.lexsort([message[sent], start[sent]])]
    frames = np.zeros(len(sent), FRAME)
    for name, values in {"start": start, "message": message, "device": device, "device_class": labels}.items():
        frames[name] = values[sent]
    complete(plan, frames, (), seed, run)
    draw_signals(plan, frames, Streams(seed), run)
    return Run(messages, frames, np.bincount(message[sent], minlength=len(messages)) < copies)


def _messages(plan: Plan, streams: Streams, run: int) -> Array:
    parts, first_device = [], 0
    for label, settings in enumerate(part.settings for part in plan.classes):
        law, rng = settings.arrivals or Poisson(), streams.generator((run, 0, label << 8 | ARRIVALS))
        device, time_s = messages_of(law, rng, settings.nodes, settings.clock.interval_s, settings.clock.duration_s)
        parts.append(part := np.empty(len(device), MESSAGE))
        part["created_s"], part["device"], part["device_class"] = time_s, first_device + device, label
        first_device += settings.nodes
    messages = np.concatenate(parts)
    return messages.take(np.argsort(messages["created_s"], kind="stable"))


@kernel
def take_turns(device: Array, start: Array, wait: Array) -> None:
    """Delay each frame until `wait` after the start of its device's frame before. They are in order of device."""
    for i in range(1, len(start)):
        if device[i] == device[i - 1]:
            start[i] = max(start[i], start[i - 1] + wait[i - 1])
