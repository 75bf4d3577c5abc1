"""The reader: from a laboratory's file to `Data`."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt.experiment.causes import label, members, natural_order
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.records import Records


def read_data(source: Any, plan: Any = None, *, causes: Any = None) -> Data:
    """Read the failures and survivors of a test."""
    table = source.copy() if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    plan = Plan() if plan is None else plan
    profile = np.zeros(len(table), np.intp)
    if "profile" in table:
        profile = table["profile"].map(label).map(list(map(label, plan)).index).to_numpy()
    elif "stress" in table and not plan.change_times:
        levels, profile = np.unique(table["stress"], return_inverse=True)
        plan = {f"{x:g}": plan.replace(stress=[x], units=None) for x in levels}
    layout = Layout.of(plan)
    labels = table.get("cause", pd.Series("1", table.index)).map(label)
    failed = (table["status"] == 1 if "status" in table else ~labels.isin(["0", "censored", "S"])).to_numpy()
    found = {part for text in labels[failed] for part in text.split("|")} - {"?"}
    names = tuple(sorted(map(label, causes or found or ["1"]), key=natural_order))
    cause = np.zeros((len(names), len(table)), bool)
    for text in set(labels[failed]):
        cause[members(text, names)] |= failed & (labels == text).to_numpy()
    time = table["time"].to_numpy(float)
    count = np.asarray(table.get("count", np.ones(len(table))), float)
    last_ok = np.where(failed, table.get("last_ok", np.nan), np.nan)
    parts = [Records(*(array[None] for array in (time, last_ok, count, profile, cause)))]
    plans = []
    for index, own in enumerate(layout.plans):
        listed = count[profile == index].sum()
        plans.append(own.replace(units=own.units or listed))
        if own.units and own.units > listed:
            end = own.deadline if np.isfinite(own.deadline) else time[profile == index].max()
            row = (end, np.nan, own.units - listed, index, np.zeros((len(names), 1), bool))
            parts.append(Records(*(np.array([[x]]) for x in row[:4]), row[4][None]))
    return Data(Records.joined(parts), Layout(tuple(plans), layout.names), names)
