"""One run, message by message and device by device."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support import checks
from ..plan import Plan, check_gateway, plan_of
from ..settings import PLAIN, Gateway, Mix, Scenario
from ..simulation import run_frames
from ..sources.arrivals import Poisson
from ..sources.devices import draw_run


def message_table(scenario: Scenario | Mix, gateway: Gateway = PLAIN, *, seed: int = 0, run: int = 0) -> pd.DataFrame:
    """Run a network of devices once, and tell what became of each message.

    A message is delivered if any frame that carries it is a packet. After an `edit_hops`, a frame carries the
    `message` of its hops.

    Parameters
    ----------
    scenario
        A scenario or mix on the `Airtime` clock. Without `arrivals`, its devices follow the `Poisson` law.
    gateway, seed, run
        As for `simulate`, which gives the frames of the same run if the scenario has devices.

    Returns
    -------
    DataFrame
        One row for each message, in order of creation: `device`, `device_class`, `created_s`, the number of `frames`
        sent, `delivered`, and `latency_s` up to the end of the first copy that was a packet. A message with no frames
        was not lost: it still waited for its turn when the run ended.

    Examples
    --------
    >>> from lrfhss_core import Airtime, Periodic
    >>> meters = Scenario(nodes=1, payload_bytes=10, clock=Airtime(duration_s=1800), arrivals=Periodic(), copies=2)
    >>> message_table(meters)[["frames", "delivered", "latency_s"]].round(1).to_dict("list")
    {'frames': [2, 2], 'delivered': [True, True], 'latency_s': [1.4, 1.4]}
    """
    plan = plan_of(scenario).with_each_class(_with_devices)
    check_gateway(plan, gateway)
    seed = checks.seed(seed)
    run = checks.integer("run", run, 0)
    drawn = draw_run(plan, seed, run)
    frames = run_frames(plan, drawn.table(plan), gateway, seed, run)

    messages = drawn.messages
    packets = frames[frames.outcome == "packet"]
    arrived_s = _ends_s(plan, packets).groupby(packets.message).min()
    latency_s = arrived_s.reindex(range(len(messages))).to_numpy(float) - messages["created_s"]
    # An edit may repeat a message's frames, or remove them all. That message was still sent, and is lost.
    drawn_copies = np.bincount(drawn.frames["message"], minlength=len(messages))
    edited_copies = np.bincount(frames.message.dropna().to_numpy(np.int64), minlength=len(messages))
    columns = {
        "device": messages["device"],
        "device_class": pd.Categorical.from_codes(messages["device_class"], pd.Index(plan.names)),
        "created_s": messages["created_s"],
        "frames": np.where(edited_copies > 0, edited_copies, drawn_copies),
        "delivered": ~np.isnan(latency_s),
        "latency_s": latency_s,
    }
    return pd.DataFrame(columns).rename_axis("message")


def _with_devices(scenario: Scenario) -> Scenario:
    return replace(scenario, arrivals=Poisson()) if scenario.arrivals is None else scenario


def _ends_s(plan: Plan, frames: pd.DataFrame) -> "pd.Series[float]":
    if plan.has_edits:
        ticks = (frames.end - frames.start).to_numpy()
    else:
        ticks = np.array([sum(part.hop_ticks) for part in plan.classes])[frames.device_class.cat.codes]
    return frames.start_s + ticks * plan.clock.tick_s


def device_table(messages: pd.DataFrame, *, duration_s: float) -> pd.DataFrame:
    """Sum up a table of messages for each device that created any.

    Parameters
    ----------
    messages
        What `message_table` or `deployment.deliver` gave.
    duration_s
        The length of the run, over which the age of information is averaged.

    Returns
    -------
    DataFrame
        One row for each device. Its `messages` were `delivered`, `lost`, or still `waiting` at the end. `delivery` is
        the delivered share of them all, and `latency_s` the mean over those delivered. `age_s` is the mean age of
        information: the time since the newest delivered message was created, averaged over the run. Every device
        starts with age 0, so a run should be many times longer than the ages that it gives.

    Examples
    --------
    >>> one = {"device": [0], "created_s": [40], "frames": [1], "delivered": [True], "latency_s": [10]}
    >>> device_table(pd.DataFrame(one), duration_s=100)[["delivery", "latency_s", "age_s"]].to_dict("records")
    [{'delivery': 1.0, 'latency_s': 10.0, 'age_s': 30.0}]
    """
    needed = ["device", "created_s", "frames", "delivered", "latency_s"]
    checks.instance("messages", messages, pd.DataFrame)
    missing = [name for name in needed if name not in messages]
    if missing:
        raise ValueError(f"messages must be a table from message_table, and this one lacks the columns {missing}")
    last_s = float(messages.created_s.to_numpy().max(initial=1e-9))
    duration_s = checks.number("duration_s, which has to cover all the messages,", duration_s, last_s, 1e12)

    device = messages.device.to_numpy()
    waiting = messages.frames == 0
    fates = {"messages": 1, "delivered": messages.delivered, "lost": ~messages.delivered & ~waiting, "waiting": waiting}
    table = pd.DataFrame(fates).groupby(device).sum().rename_axis("device")
    table["delivery"] = table.delivered / table.messages
    table["latency_s"] = messages.latency_s.groupby(device).mean()
    age_without_news_s = duration_s / 2
    saved = _age_saved(messages, duration_s).reindex(table.index, fill_value=0)
    table["age_s"] = age_without_news_s - saved / duration_s
    if "device_class" in messages:
        table.insert(0, "device_class", messages.device_class.groupby(device).first())
    return table


def _age_saved(messages: pd.DataFrame, duration_s: float) -> "pd.Series[float]":
    """For each device, the area that its deliveries take from under its curve of age, in seconds squared.

    A delivery makes the news younger, by as much as it is newer than all before it, for the rest of the run.
    """
    news = messages[messages.delivered].reset_index(drop=True)
    news = news.assign(arrived_s=news.created_s + news.latency_s).sort_values("arrived_s")
    newest_s = news.groupby("device").created_s.cummax()
    younger_s = newest_s - newest_s.groupby(news.device).shift(fill_value=0)
    rest_of_run_s = (duration_s - news.arrived_s).clip(lower=0)
    return (younger_s * rest_of_run_s).groupby(news.device).sum()


def fairness(shares: ArrayLike) -> float:
    r"""Jain's index of fairness, $(\sum x)^2 / (n \sum x^2)$.

    Parameters
    ----------
    shares
        What each of $n$ devices gets, such as the `delivery` column of `device_table`. With few messages a device,
        chance alone makes these differ, and lowers the index.

    Returns
    -------
    float
        1 if all devices get the same, and $1/n$ if one gets everything.

    Examples
    --------
    >>> fairness([0.9, 0.9, 0, 0])
    0.5
    """
    values = np.asarray(shares)
    is_list = values.ndim == 1 and len(values) and values.dtype.kind in "biuf"
    if not (is_list and (np.isfinite(values) & (values >= 0)).all()):
        raise ValueError(checks.refusal("shares", "a list of finite numbers, none below 0", shares))
    scaled = values / values.max() if values.any() else np.ones(len(values))
    return float(scaled.mean() ** 2 / np.square(scaled).mean())
