"""The types of the arguments that say where, when and for which cause a quantity is wanted."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias, TypedDict

from bayes_sslt.experiment.plan import Plan
from bayes_sslt.experiment.schedule import Schedule

Numbers: TypeAlias = float | Iterable[float]
Durations: TypeAlias = float | str | Iterable[float | str]  # text has a unit, as in "5 years"
Steps: TypeAlias = int | Iterable[int]  # counted from 1

# A tuple gives several stresses that act at once. Text names the category of a factor, such as a supplier.
OneStress: TypeAlias = float | str | Schedule | Sequence[float | str | Schedule]
Stresses: TypeAlias = OneStress | Iterable[OneStress]

ProfileName: TypeAlias = bool | str | float  # one of the test's own profiles: its name, or True if it is the only one
Profile: TypeAlias = ProfileName | Plan | Schedule

Cause: TypeAlias = str | int
Causes: TypeAlias = Cause | Iterable[Cause]

QuantityNames: TypeAlias = str | Sequence[str]  # such as "shape" or ["B10", "mean_life"]


class Where(TypedDict, total=False):
    """The keywords that go with the name of a quantity. They mean what they do in the methods of `Fit`."""

    time: Numbers | None
    stress: Stresses | None
    step: Steps | None
    profile: Profile | None
    cause: Causes | None


WHERE = tuple(Where.__annotations__)
