"""Rerun a table of each paper at its own number of replicates, and print ours beside theirs.

    python -m benchmarks.papers

The papers keep simulating until they have their number of samples with an estimate. Here that number
is simulated, and those without one are counted.
"""

import warnings

import pandas as pd

import bayes_sslt as sslt
from benchmarks.resampling import table_3


def beside(rows: pd.DataFrame, column: str, theirs: list[float], percent: bool = False) -> list[str]:
    """Write "ours ± error (theirs)" for each row."""
    factor, digits = (100, ".1f") if percent else (1, ".3g")
    numbers = zip(factor * rows[column], factor * rows[f"{column}_error"], theirs, strict=True)
    spread = ".1f" if percent else ".2g"
    return [f"{ours:{digits}} ± {error:{spread}} ({value:g})".replace(" ± nan", "") for ours, error, value in numbers]


def show(title: str, names: list[str], columns: dict[str, list[str]], failed: pd.Series | None = None) -> None:
    note = "" if failed is None else f" Samples with no estimate: {failed.max()}."
    print(f"\n**{title}**{note}\n\n| | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for name, *cells in zip(names, *columns.values(), strict=True):
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def han_and_kundu() -> None:
    table = table_3(1000, workers=None).table
    wald, bca = (table.query(f"method == '{method}' and level == 0.95") for method in ("wald", "bca"))
    columns = {
        "bias": beside(wald, "bias", [0.260, 0.322, 0.099, 0.111, 0.949, 0.936]),
        "RAB": beside(wald, "rab", [0.326, 0.632, 0.172, 0.297, 0.502, 0.666]),
        "MSE": beside(wald, "mse", [0.786, 0.797, 0.768, 0.551, 5.077, 7.856]),
        "Wald 95%": beside(wald, "coverage", [93.1, 92.2, 95.3, 93.6, 95.0, 94.0], True),
        "BCa 95%": beside(bca, "coverage", [95.0, 95.2, 94.0, 93.5, 93.6, 95.0], True),
    }
    show(
        "Han and Kundu, Table 3: n = 50, change at 0.5, 1,000 samples.",
        ["λ11", "λ12", "λ21", "λ22", "α1", "α2"],
        columns,
        table.failed,
    )


def han() -> None:
    theirs = {"exact": [90.8, 89.3, 95.3, 91.8], "wald": [88.6, 87.0, 86.7, 83.4], "bca": [88.1, 80.6, 86.2, 78.3]}
    plan, values = sslt.Plan([3], units=15, censoring=sslt.TypeI(6)), {"scale": [[6, 12], [3, 6]]}
    table = sslt.simulation_study(
        sslt.Model("exponential"), values, plan, methods=list(theirs), levels=0.9, seed=1
    ).table
    columns = {
        f"{name} 90%": beside(table[table.method == name], "coverage", row, True) for name, row in theirs.items()
    }
    show("Han, Table 5.1: n = 15, change at 3, 1,000 samples.", ["θ11", "θ12", "θ21", "θ22"], columns, table.failed)


def arefi_and_razmkhah() -> None:
    theirs = {
        "exact": ([88.83, 91.67], [17.13, 8.27]),
        "wald": ([87.17, 88.17], [13.85, 6.24]),
        "percentile": ([86.67, 89.17], [18.43, 7.55]),
    }
    plan, methods = sslt.Plan([5], units=20, censoring=sslt.TypeI(10)), [*theirs, "studentized"]
    table = sslt.simulation_study(
        sslt.Model("geometric"), {"rate": [0.1, 0.2]}, plan, methods=methods, levels=0.9, seed=1
    ).table
    columns = {}
    for name, (coverage, width) in theirs.items():
        columns[f"{name} 90%"] = beside(table[table.method == name], "coverage", coverage, True)
        columns[f"{name} width"] = beside(table[table.method == name], "width", width)
    columns["studentized 90%"] = beside(table[table.method == "studentized"], "coverage", [76.67, 78.0], True)
    show("Arefi and Razmkhah, Table 1: n = 20, 1,000 samples.", ["θ1", "θ2"], columns, table.failed)


def sultana() -> None:
    model = sslt.Model("weibull", "tampered", shared=["shape", "acceleration"])
    values = {"hazard_coefficient": [1.25, 2.25], "shape": 2, "tampering": 0.5}
    priors = {name: sslt.Prior("Gamma", alpha=values[name], beta=1) for name in ("hazard_coefficient", "shape")}
    priors["tampering"] = sslt.Prior("Uniform", lower=0, upper=1)
    plan, settings = sslt.Plan([0.5], units=50, censoring=sslt.TypeII(40)), {"names": list(values), "priors": priors}
    table = sslt.simulation_study(
        model, values, plan, methods=["log_wald", "hpd"], replicates=2000, seed=1, **settings
    ).table
    mle, bayes = (table[table.method == method] for method in ("log_wald", "hpd"))
    columns = {
        "MLE MSE": beside(mle, "mse", [0.3737, 1.0649, 0.1378, 0.0408]),
        "Bayes bias": beside(bayes, "bias", [0.0186, 0.0414, 0.0281, 0.0157]),
        "Bayes MSE": beside(bayes, "mse", [0.1538, 0.3763, 0.0698, 0.0169]),
        "log-Wald 95%": beside(mle, "coverage", [95.1, 94.85, 93.8, 95.4], True),
        "HPD 95%": beside(bayes, "coverage", [95.85, 97.2, 96.9, 96.35], True),
    }
    show(
        "Sultana et al., Table 1: n = 50, r = 40, change at 0.5, 2,000 samples.",
        ["θ1", "θ2", "α", "β"],
        columns,
        table.failed,
    )


def alharthi() -> None:
    model = sslt.Model("exponential_mixture", "tampered", shared=["acceleration"], fixed={"weight": 0.4})
    values, plan = {"rate": [1.5, 1.2], "ratio": [1.5 / 0.8, 1.2 / 0.6], "acceleration": 2}, sslt.Plan([0.5], units=70)
    table = sslt.simulation_study(model, values, plan, methods="wald", names=["rate", "acceleration"], seed=1).table
    columns = {"mean": beside(table, "mean", [1.578, 1.201, 2.174]), "MSE": beside(table, "mse", [0.101, 0.132, 0.351])}
    show("Alharthi, Table 1: n = m = 70, change at 0.5, 1,000 samples.", ["λ11", "λ21", "γ"], columns, table.failed)


def han_plans() -> None:
    theirs, names = (
        {0.1: (93.6, 60.8, 30.9), 0.3: (95.7, 73.3, 64.6), 0.5: (97.7, 82.5, 92.8)},
        ("C", "D", "information_trace"),
    )
    columns: dict[str, list[str]] = {name: [] for name in names}
    for ratio, row in theirs.items():
        for name, published in zip(names, row, strict=True):
            best = sslt.optimal_step_length([100, 100 * ratio], [15, 20], 10, withdrawal=0.1, criterion=name, units=10)
            columns[name].append(f"{best.step_length:.1f} ({published})")
    show("Han, Table 3.5: conditional step lengths at n = 10.", [f"ρ = {ratio}" for ratio in theirs], columns)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sslt.SSLTWarning)
    for rerun in (han_and_kundu, han, han_plans, arefi_and_razmkhah, sultana, alharthi):
        rerun()
