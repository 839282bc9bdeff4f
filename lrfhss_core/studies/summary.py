"""A sweep's means over its runs, with confidence intervals."""

import numpy as np
import pandas as pd

from .._support import checks
from ..network.settings.gateway import Gateway
from ..network.settings.scenario import Scenario, resolve
from .sweep import COUNTS, _gateway_columns, _scenario_columns


def summarize(results: pd.DataFrame) -> pd.DataFrame:
    """A sweep's means over its runs: one row for each scenario, gateway and class.

    Each count, and `success` (all packets over all frames sent), has a 95% interval in the columns that end in
    `_low` and `_high`. It is Student's, from the spread between runs, so it is missing if there is only one.

    >>> summary = summarize(sweep([Scenario(nodes=2000)], [Gateway()], runs=20))
    >>> summary[["runs", "success_low", "success", "success_high"]].round(2)
       runs  success_low  success  success_high
    0    20         0.76     0.76          0.77
    """
    from scipy.special import stdtrit

    checks.instance("results", results, pd.DataFrame)
    if missing := [name for name in ("scenario", "gateway", *COUNTS) if name not in results]:
        raise ValueError(f"results must be a table from sweep, and this one lacks the columns {missing}")
    # By every setting, so that sweeps that were joined into one table stay apart.
    known = [
        "scenario",
        "gateway",
        "device_class",
        *_scenario_columns(resolve(Scenario(nodes=1))),
        *_gateway_columns(Gateway()),
    ]
    settings = [name for name in known if name in results]
    if "run" in results and results.duplicated([*settings, *{"seed", "run"} & set(results)]).any():
        raise ValueError(
            "results has the same run twice under the same settings. If it joins several sweeps, "
            "give repeats other seeds, and give different families or classes different names"
        )
    groups = results.groupby(settings, sort=False, dropna=False, observed=True)
    group, runs, means = groups.ngroup().to_numpy(), groups.size(), groups[COUNTS].mean()
    spreads = groups[COUNTS].std()
    means["success"] = means.packets / means.sent
    residuals = results.packets - means.success.to_numpy()[group] * results.sent  # the delta method for a ratio
    spreads["success"] = residuals.groupby(group).std().to_numpy() / means.sent
    margins = spreads.mul(stdtrit(runs - 1, 0.975) / np.sqrt(runs), axis="index")
    # Where all frames fared alike there is no spread to go by, and the binomial bound takes its place.
    margins["success"] += means.success.isin([0, 1]) * (1 - 0.025 ** (1 / (runs * means.sent)))
    summary = {"runs": runs}
    for name in [*COUNTS, "success"]:
        summary[name] = means[name]
        summary[f"{name}_low"] = (means[name] - margins[name]).clip(lower=0)
        summary[f"{name}_high"] = (means[name] + margins[name]).clip(upper=1 if name == "success" else None)
    return pd.DataFrame(summary).reset_index()
