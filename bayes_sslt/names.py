"""The names that arguments take, as types, so that editors can offer them and type checkers can check them."""

from typing import Literal, TypeAlias

Side: TypeAlias = Literal["both", "lower", "upper"]

LikelihoodMethod: TypeAlias = Literal["profile", "wald", "log_wald", "exact", "calibrated"]
BootstrapMethod: TypeAlias = Literal["bca", "percentile", "shortest", "studentized", "shortest_studentized"]
PosteriorMethod: TypeAlias = Literal["hpd", "equal_tailed"]
IntervalMethod: TypeAlias = Literal[LikelihoodMethod, BootstrapMethod, PosteriorMethod]
BoundMethod: TypeAlias = Literal["profile", "calibrated"]
AnalysisMethod: TypeAlias = Literal["both", "mle", "bayes"]
Information: TypeAlias = Literal["observed", "expected", "conditional"]

BuiltInFamily: TypeAlias = Literal[
    "exponential",
    "weibull",
    "generalized_exponential",
    "lognormal",
    "loglogistic",
    "gamma",
    "birnbaum_saunders",
    "geometric",
    "exponential_mixture",
]
FamilyName: TypeAlias = BuiltInFamily | str  # a user can register others
LawName: TypeAlias = Literal["loglinear", "arrhenius", "inverse_power", "eyring"]
RelationName: TypeAlias = Literal["free", "ordered", "tampered", LawName, "factor"]
History: TypeAlias = Literal["cumulative_exposure", "failure_rate"]
