"""Published data sets, each with the plan under which it ran."""

from collections.abc import Callable
from dataclasses import replace
from importlib.resources import files

import pandas as pd

from bayes_sslt import validate
from bayes_sslt.errors import ArgumentError
from bayes_sslt.experiment.censoring import TypeI, TypeII
from bayes_sslt.experiment.data import Data
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.reading import read_data

__all__ = ["EXAMPLES", "geometric_shocks", "han_type1", "han_type2", "hoel_mice", "solar_lighting"]


def _table(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def _read_with_source(table: pd.DataFrame, plan: Plan, source: str, *notes: str) -> Data:
    return replace(read_data(table, plan), source=source, notes=notes)


def solar_lighting() -> Data:
    """A real test of 35 solar lighting devices, from Han and Kundu (2015), Table 7.

    The temperature rose from 293 K, that of normal use, to 353 K after 500 hours, and the test
    ended after 600. Times are in hundreds of hours. Cause 1 is the capacitor and cause 2 the controller.

    Examples
    --------
    >>> print(sslt.datasets.solar_lighting().plan)
    35 units; 293 K, then 353 K from 5; ends at 6 (Type-I)
    """
    plan = Plan([5], [293, 353], "K", 35, TypeI(6), use_stress=293, time_unit="hundreds of hours")
    source = "Solar lighting devices (Han and Kundu, Table 7)"
    data = _read_with_source(_table("solar_lighting"), plan, source, "Cause 1 is the capacitor, 2 the controller.")
    return data.with_cause_names({"1": "capacitor", "2": "controller"})


def han_type1() -> Data:
    """A simulated test with two causes under Type-I censoring, from Han's thesis, Table 5.11.

    Examples
    --------
    >>> print(sslt.datasets.han_type1().plan)
    25 units; step 1, then step 2 from 3; ends at 6 (Type-I)
    """
    plan = Plan([3], units=25, censoring=TypeI(6))
    return _read_with_source(_table("han_type1"), plan, "Simulated Type-I test (Han's thesis, Table 5.11)")


def han_type2() -> Data:
    """A simulated test with two causes under Type-II censoring, from Han's thesis, Table 4.11.

    Examples
    --------
    >>> print(sslt.datasets.han_type2().plan)
    25 units; step 1, then step 2 from 3; ends at failure 20 (Type-II)
    """
    plan = Plan([3], units=25, censoring=TypeII(20))
    return _read_with_source(_table("han_type2"), plan, "Simulated Type-II test (Han's thesis, Table 4.11)")


def hoel_mice(failures: int = 70, change_time: float = 0.5) -> Data:
    """Deaths of 77 irradiated mice, by sarcoma or otherwise, from Hoel (1972) as Sultana et al. list them.

    No stress was raised in the experiment: Sultana et al. impose the change time and the censoring.
    Their list cuts the third decimal off five late times; it is restored here.

    Parameters
    ----------
    failures
        The death at which the test ends, 70 at most. The paper takes 65 and 70.
    change_time
        The paper takes 0.5 and 0.65.

    Examples
    --------
    >>> data = sslt.datasets.hoel_mice(failures=65, change_time=0.65)
    >>> data.units, data.failures, data.causes
    (77, 65, ('other', 'sarcoma'))
    """
    table = _table("hoel_mice")
    failures = validate.whole("failures", failures)
    if failures > len(table):
        raise ArgumentError(f"failures is {failures}, but only the first {len(table)} deaths are listed")
    plan = Plan([change_time], units=77, censoring=TypeII(failures))
    source = "Irradiated mice (Hoel 1972, as listed by Sultana et al.)"
    return _read_with_source(table[:failures], plan, source, "The change time is imposed: no stress was raised.")


def geometric_shocks() -> Data:
    """A simulated test that counts shocks to failure, from Arefi and Razmkhah, Table 2.

    The table lists seven failures in the first step where the text has eight. The published
    estimate, 10.25, puts the missing one at 5 shocks; it is restored here.

    Examples
    --------
    >>> print(sslt.datasets.geometric_shocks().plan)
    20 units; step 1, then step 2 from 5; ends at 10 (Type-I)
    """
    plan = Plan([5], units=20, censoring=TypeI(10), time_unit="shocks")
    source = "Simulated shock test (Arefi and Razmkhah, Table 2)"
    return _read_with_source(_table("geometric_shocks"), plan, source)


EXAMPLES: dict[str, Callable[[], Data]] = {
    load.__name__: load for load in (solar_lighting, han_type1, han_type2, hoel_mice, geometric_shocks)
}
