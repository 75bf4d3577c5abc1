"""Running a simulation study over a grid of true values and plans, and the table that results."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError, PriorWarning, ReplicateWarning, SSLTWarning, warn
from bayes_sslt.experiment.layout import Layout, Plans
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.files import PathLike, replacing
from bayes_sslt.frequentist.wald import INFORMATIONS
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import Parameters, parameters_for
from bayes_sslt.model.values import require_model, resolve
from bayes_sslt.names import Information, IntervalMethod
from bayes_sslt.parallel import run_tasks
from bayes_sslt.results.quantities import Quantity, check_where, named_quantities
from bayes_sslt.results.tables import INTERVALS, labelled
from bayes_sslt.study import checkpoint as checkpoints
from bayes_sslt.study.cell import Cell
from bayes_sslt.study.summary import summarize

if TYPE_CHECKING:
    from distributed import Client

    from bayes_sslt.bayes.posterior import BayesFit
    from bayes_sslt.bayes.priors.joint import JointPrior
    from bayes_sslt.results.fit import Fit

TrueValues: TypeAlias = "Mapping[str, Any] | Fit"  # parameter values by name, or a fit whose estimates are taken

_METHODS = [method for methods in INTERVALS.values() for method in methods]
_MAIN_COLUMNS = ("true", "bias", "rab", "mse", "coverage", "width", "failed")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The result of `simulation_study`.

    Attributes
    ----------
    table
        One row for each truth, plan, method, level and quantity. It has the ``true`` value; the ``mean``
        estimate, its ``bias``, relative absolute bias ``rab`` and ``mse``; the intervals' ``coverage``, mean
        ``width``, ``lower`` and ``upper``; each of these with its Monte Carlo ``_error``; the ``median_width``;
        and the numbers of tests that were used (``replicates``), that ``failed`` to give an estimate or a
        limit, and that were used although their method gave a warning (``doubtful``).
    """

    table: pd.DataFrame
    seed: int
    warnings: tuple[SSLTWarning, ...]

    def _columns(self, columns: Sequence[str] | None) -> pd.DataFrame:
        """Return the columns that label a row, followed by those named or else the main ones."""
        labels = list(self.table.columns[: self.table.columns.get_loc("true")])
        names = validate.listed(columns or _MAIN_COLUMNS)
        chosen = [validate.choice("column", name, self.table.columns) for name in names]
        return self.table[list(dict.fromkeys(labels + chosen))]

    def to_csv(self, path: PathLike) -> None:
        """Write the whole table as CSV."""
        with replacing(path) as draft:
            self.table.to_csv(draft, index=False)

    def to_latex(self, path: PathLike | None = None, columns: Sequence[str] | None = None) -> str:
        """Return the main columns, or those named, as a LaTeX table for booktabs; and write it to `path`."""
        text = display.latex(self._columns(columns))
        if path is not None:
            with replacing(path) as draft:
                draft.write_text(text, encoding="utf-8")
        return text

    def _warning_lines(self) -> list[str]:
        return [f"Warning: {warning}" for warning in self.warnings]

    def __repr__(self) -> str:
        return "\n".join([self.table.attrs["caption"], display.plain(self._columns(None)), *self._warning_lines()])

    def _repr_html_(self) -> str:
        return display.captioned(self.table.attrs["caption"], self._columns(None), self._warning_lines())


def simulation_study(
    model: Model,
    values: "TrueValues | Sequence[TrueValues] | Mapping[str, TrueValues]",
    plans: Plan | Sequence[Plans] | Mapping[Any, Plans],
    *,
    methods: Sequence[IntervalMethod] | IntervalMethod = ("wald", "profile"),
    names: Sequence[str] | str | None = None,
    where: Mapping[str, Any] | None = None,
    levels: Sequence[float] | float = 0.95,
    fitted_model: Model | None = None,
    information: Information = "observed",
    priors: "Mapping[str, Any] | BayesFit | None" = None,
    causes: Sequence[str | int] | int | None = None,
    replicates: int = 1000,
    resamples: int = 1000,
    seed: int | None = None,
    checkpoint: PathLike | None = None,
    workers: int | None = None,
    client: "Client | str | None" = None,
    progress: bool = True,
) -> Study:
    """Simulate many tests, and measure how estimators and intervals behave.

    Parameters
    ----------
    model, values, causes
        The truth, as in `simulate`. `values` may be a list of such, or a dict of them by name.
    plans
        A plan, a list of plans, or a dict of them by name. An item that is itself a dict of plans
        is one test with several profiles.
    methods
        Any interval methods of maximum likelihood, the bootstrap and Bayes. All see the same tests.
    names, where
        The quantities, as in `BayesFit.draws`. By default the parameters that both models have.
    levels
        The confidence levels of the intervals.
    fitted_model, information, priors
        How each test is analysed, if not by the true model and the defaults.
    replicates, resamples
        The number of tests for each pair of truth and plan, and of bootstrap replicates for each test.
    seed
        One seed gives one result, however and wherever the study is run.
    checkpoint
        A file that keeps finished work. Repeat the call, and the study resumes from it.
    workers, client, progress
        The number of processes (None for every core), or a Dask client or scheduler address.

    References
    ----------
    Morris, White and Crowther (2019), for the measures of performance and their Monte Carlo errors.

    Examples
    --------
    >>> plan = sslt.Plan(units=20, censoring=sslt.TypeII(10))
    >>> study = sslt.simulation_study(sslt.Model("exponential"), {"scale": 1}, plan, seed=1, workers=1)
    >>> study.table[["method", "mse"]].round(1).to_numpy().tolist()  # the variance is 1/10
    [['wald', 0.1], ['profile', 0.1]]
    """
    fitted_model = model if fitted_model is None else fitted_model
    require_model(model)
    require_model(fitted_model)
    method_names = [validate.choice("method", method, _METHODS) for method in dict.fromkeys(validate.listed(methods))]
    levels = [validate.proportion("levels", level) for level in validate.listed(levels)]
    replicates = validate.amount("replicates", replicates, least=2)
    resamples = validate.amount("resamples", resamples, least=2)
    validate.choice("information", information, INFORMATIONS)
    where = check_where(dict(where or {}))
    bayesian = bool(set(method_names) & set(INTERVALS["bayes"]))
    if priors is not None and not bayesian:
        raise ArgumentError('priors are given but no method uses them; add "hpd" or "equal_tailed" to methods')
    truths = _by_name([values] if _is_one_truth(values, model) else values)
    grid = {
        (truth_name, plan_name): (truth, Layout.of(plan))
        for (truth_name, truth), (plan_name, plan) in product(truths.items(), _by_name(plans).items())
    }
    if not (grid and method_names and levels):
        raise ArgumentError("a study needs at least one set of values, one plan, one method and one level")

    with checkpoints.opened(checkpoint) as saved:
        seed = validate.resolve_seed(saved.settings["seed"] if seed is None and saved.settings else seed)
        cells = []
        for truth, layout in grid.values():
            true_parameters, true_param_vector = resolve(model, truth, layout, causes)
            fitted = parameters_for(fitted_model, layout, true_parameters.causes)
            in_both_models = [view for view in fitted.default_views if view in model.views] or ["scale"]
            cell = Cell(
                truth=true_parameters,
                true_param_vector=true_param_vector,
                fitted=fitted,
                names=in_both_models if names is None else validate.listed(names),
                where=where,
                methods=method_names,
                levels=levels,
                information=information,
                resamples=resamples,
                prior=_joint_prior(fitted, priors, saved.format) if bayesian else None,
                seed=seed,
            )
            cells.append(cell)
        true_values = [[_true_value(cell, quantity) for quantity in cell.quantities()] for cell in cells]
        saved.claim(_settings(cells, replicates))
        results = _run_cells(cells, replicates, saved, workers, client, progress)

    table = pd.concat(list(map(_table_of_cell, grid, cells, true_values, results)), ignore_index=True)
    warnings = (*saved.warnings, *_warnings_about_tests(table, replicates))
    prior = cells[0].prior
    if saved.format == 1 and prior is not None and any(coordinate.default for coordinate in prior.coordinates):
        text = "so it was finished under that format's default priors, which can override the data; name a new file"
        warnings += (PriorWarning(f"{checkpoint} has format 1, {text}"),)
    for warning in warnings:
        warn(warning)
    fitted_by = "" if fitted_model == model else f", fitted by {fitted_model!r}"
    caption = f"{replicates} tests from {model!r}{fitted_by}; seed {seed}"
    return Study(display.titled(table, caption), seed, warnings)


def _is_one_truth(values: Any, model: Model) -> bool:
    """Tell one set of true values, or one fit, from a list or a dict of them."""
    if validate.is_list(values):
        return False
    if not isinstance(values, Mapping):
        return True
    holds_truths = all(isinstance(item, Mapping) or hasattr(item, "param_vector") for item in values.values())
    # One truth can hold only dicts too, if each parameter is given by cause. Its keys are then parameters' names.
    return not holds_truths or bool(set(values) & set(model.views))


def _by_name(items: Any) -> dict[str, Any]:
    """Return truths or plans keyed by their names, or by their numbers from 1 if they have none."""
    if isinstance(items, Mapping):
        return {str(name): item for name, item in items.items()}
    listed = [items] if isinstance(items, Plan) else validate.listed(items)
    return {str(number): item for number, item in enumerate(listed, 1)}


def _joint_prior(parameters: Parameters, priors: Any, checkpoint_format: int) -> "JointPrior":
    """Return the prior, with the defaults that belong to the checkpoint's format."""
    from bayes_sslt.bayes.priors.joint import JointPrior  # here, so that other studies need not import it

    return JointPrior.of(parameters, priors, defaults=checkpoint_format)


def _run_cells(
    cells: Sequence[Cell],
    replicates: int,
    saved: checkpoints.Checkpoint,
    workers: int | None,
    client: "Client | str | None",
    progress: bool,
) -> list[np.ndarray]:
    """Run and save the tasks that the checkpoint lacks. Return each cell's results, in the form of `Cell.run`."""
    tasks = {
        (index, start): partial(cell.run, start, stop)
        for index, cell in enumerate(cells)
        for start, stop in cell.spans(replicates)
    }
    results = saved.finished()
    unfinished = {key: task for key, task in tasks.items() if key not in results}
    for key, result in run_tasks(unfinished, workers=workers, client=client, progress="Study" if progress else None):
        saved.add(key, result)
        results[key] = result
    return [
        np.concatenate([results[index, start] for start, _ in cell.spans(replicates)])
        for index, cell in enumerate(cells)
    ]


def _true_value(cell: Cell, estimated: Quantity) -> float:
    """Return the value, under the true model, of a quantity of the fitted model."""
    labels = estimated.labels
    name = labels["parameter"]
    if estimated.entry is None:  # a life quantity, which every model has
        candidates = named_quantities(cell.truth, name, **cell.where)
        counterpart = next(quantity for quantity in candidates if quantity.labels == labels)
        return float(counterpart.reported(cell.true_param_vector))

    def corresponds(quantity: Quantity) -> bool:
        """A parameter that the causes share has no cause, and corresponds to that of each."""
        cause = quantity.labels["cause"]
        same_cause = cause is None or labels["cause"] is None or cause == labels["cause"]
        return same_cause and quantity.labels["step"] == labels["step"]

    steps = cell.where.get("step", range(1, cell.truth.layout.levels + 1))
    candidates = named_quantities(cell.truth, name, step=steps) if name in cell.truth.model.views else []
    values = [float(quantity(cell.true_param_vector)) for quantity in candidates if corresponds(quantity)]
    if not values or not np.allclose(values, values[0], rtol=1e-9, atol=0):
        raise ArgumentError(f'the {estimated} has no one value in the true model; choose other names, such as "B10"')
    return values[0]


def _settings(cells: Sequence[Cell], replicates: int) -> dict[str, Any]:
    """Return everything that the results depend on, so that a checkpoint can refuse another study."""
    first = cells[0]
    families = (*first.truth.families, *first.fitted.families)
    return {
        "model": first.truth.model.to_dict(),
        "fitted_model": first.fitted.model.to_dict(),
        "plans": [cell.truth.layout.to_dict() for cell in cells],
        "values": [[f"{value:.10g}" for value in cell.true_param_vector] for cell in cells],
        "names": [list(map(str, cell.quantities())) for cell in cells],
        "priors": [cell.prior and _describe_prior(cell.prior) for cell in cells],
        "replicates": replicates,
        "formulas": {family.name: family.fingerprint() for family in families if not family.is_built_in},
        **{name: getattr(first, name) for name in ("methods", "levels", "information", "resamples", "seed")},
    }


def _describe_prior(prior: "JointPrior") -> tuple[list[Any], str]:
    """Return each parameter's prior distribution, and a hash of the draws of any posterior that serves as a prior."""
    distributions = [
        (each.name, each.entry.step, each.entry.cause, each.distribution, dict(each.arguments))
        for each in prior.coordinates
    ]
    earlier_draws = prior.earlier.draws.tobytes() if prior.earlier else b""
    return distributions, hashlib.sha256(earlier_draws).hexdigest()


def _table_of_cell(names: tuple[str, str], cell: Cell, true_values: list[float], results: np.ndarray) -> pd.DataFrame:
    """Return a row for each method, level and quantity. `names` are those of the cell's truth and plan."""
    quantities = cell.quantities()
    settings, row_quantities, measures = [], [], []
    for method, level, quantity in np.ndindex(results.shape[1:4]):
        settings.append((*names, cell.methods[method], cell.levels[level]))
        row_quantities.append(quantities[quantity])
        measures.append(summarize(results[:, method, level, quantity], true_values[quantity]))
    setting_columns = pd.DataFrame(settings, columns=["truth", "plan", "method", "level"])
    return pd.concat([setting_columns, labelled(row_quantities, {}), pd.DataFrame(measures)], axis=1)


def _warnings_about_tests(table: pd.DataFrame, replicates: int) -> tuple[SSLTWarning, ...]:
    """Warn if any simulated test gave no result, or gave one with a warning."""
    texts = []
    if most := table["failed"].max():
        texts.append(
            f"up to {most} of {replicates} tests gave no estimate or no limit; the column failed counts them, "
            "and the other columns are conditional on success"
        )
    if most := table["doubtful"].max():
        texts.append(
            f"in up to {most} of {replicates} tests a bootstrap limit or a posterior would have come with a "
            "warning; they are included, and the column doubtful counts them"
        )
    return tuple(map(ReplicateWarning, texts))
