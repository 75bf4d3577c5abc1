"""A study over a grid of plans and true values."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_sslt import display, validate
from bayes_sslt.errors import ArgumentError, PriorWarning, ReplicateWarning, SSLTWarning, warn
from bayes_sslt.experiment.layout import Layout
from bayes_sslt.experiment.plan import Plan
from bayes_sslt.files import PathLike, replacing
from bayes_sslt.frequentist.wald import INFORMATIONS
from bayes_sslt.model.model import Model
from bayes_sslt.model.parameters import parameters_for
from bayes_sslt.model.values import require_model, resolve
from bayes_sslt.parallel import run_tasks
from bayes_sslt.results.quantities import Quantity, check_where, named_quantities
from bayes_sslt.results.tables import INTERVALS, labelled
from bayes_sslt.study import checkpoint as checkpoints
from bayes_sslt.study.cell import Cell
from bayes_sslt.study.summary import summarize

_METHODS = [method for methods in INTERVALS.values() for method in methods]
_HEADLINE = ("true", "bias", "rab", "mse", "coverage", "width", "failed")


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
        limit, and that were used although their method was ``doubtful``.
    """

    table: pd.DataFrame
    seed: int
    warnings: tuple[SSLTWarning, ...]

    def _columns(self, columns: Sequence[str] | None) -> pd.DataFrame:
        labels = list(self.table.columns[: self.table.columns.get_loc("true")])
        chosen = [validate.choice("column", name, self.table.columns) for name in validate.listed(columns or _HEADLINE)]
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

    def __repr__(self) -> str:
        return "\n".join(
            [self.table.attrs["caption"], display.plain(self._columns(None)), *(f"Warning: {w}" for w in self.warnings)]
        )

    def _repr_html_(self) -> str:
        return display.captioned(
            self.table.attrs["caption"], self._columns(None), (f"Warning: {w}" for w in self.warnings)
        )


def simulation_study(
    model: Model,
    values: Any,
    plans: Any,
    *,
    methods: Sequence[str] | str = ("wald", "profile"),
    names: Sequence[str] | str | None = None,
    where: Mapping[str, Any] | None = None,
    levels: Sequence[float] | float = 0.95,
    fitted_model: Model | None = None,
    information: str = "observed",
    priors: Any = None,
    causes: Sequence[Any] | int | None = None,
    replicates: int = 1000,
    resamples: int = 1000,
    seed: int | None = None,
    checkpoint: PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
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
        Of the intervals.
    fitted_model, information, priors
        How each test is analysed, if not by the true model and the defaults.
    replicates, resamples
        The number of tests in each cell of the grid, and of bootstrap replicates for each test.
    seed
        One seed gives one result, however and wherever the study is run.
    checkpoint
        A file that keeps finished work. Repeat the call, and the study resumes from it.
    workers, client, progress
        The number of processes (None for every core), or a Dask client or scheduler address.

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
    methods = [validate.choice("method", method, _METHODS) for method in dict.fromkeys(validate.listed(methods))]
    levels = [validate.proportion("levels", level) for level in validate.listed(levels)]
    replicates, resamples = (
        validate.amount("replicates", replicates, least=2),
        validate.amount("resamples", resamples, least=2),
    )
    validate.choice("information", information, INFORMATIONS)
    bayesian, where = bool(set(methods) & set(INTERVALS["bayes"])), check_where(dict(where or {}))
    if priors is not None and not bayesian:
        raise ArgumentError('priors are given but no method uses them; add "hpd" or "equal_tailed" to methods')
    one_truth = not isinstance(values, Mapping) or not all(
        isinstance(v, Mapping) or hasattr(v, "param_vector") for v in values.values()
    )
    truths = _named(
        [values] if not validate.is_list(values) and (one_truth or set(values) & set(model.views)) else values
    )
    grid = {(a, b): (truth, Layout.of(plan)) for a, truth in truths.items() for b, plan in _named(plans).items()}
    if not (grid and methods and levels):
        raise ArgumentError("a study needs at least one set of values, one plan, one method and one level")

    with checkpoints.opened(checkpoint) as saved:
        seed = validate.resolve_seed(saved.settings["seed"] if seed is None and saved.settings else seed)
        cells = []
        for truth, layout in grid.values():
            true, param_vector = resolve(model, truth, layout, causes)
            fitted, prior = parameters_for(fitted_model, layout, true.causes), None
            if bayesian:
                from bayes_sslt.bayes.priors.joint import JointPrior

                prior = JointPrior.of(fitted, priors, defaults=saved.format)
            own = [view for view in fitted.default_views if view in model.views] or ["scale"]
            asked = own if names is None else validate.listed(names)
            cells.append(
                Cell(true, param_vector, fitted, asked, where, methods, levels, information, resamples, prior, seed)
            )
        true_values = [_true_values(cell) for cell in cells]
        saved.claim(_settings(cells, replicates))
        results = saved.finished()
        spans = {
            (index, span[0]): partial(cell.run, *span)
            for index, cell in enumerate(cells)
            for span in cell.spans(replicates)
        }
        tasks = {key: task for key, task in spans.items() if key not in results}
        for key, result in run_tasks(tasks, workers=workers, client=client, progress="Study" if progress else None):
            saved.add(key, result)
            results[key] = result
    gathered = [np.concatenate([results[key] for key in spans if key[0] == index]) for index in range(len(cells))]
    table = pd.concat(list(map(_rows, grid, cells, true_values, gathered)), ignore_index=True)
    warnings = (*saved.warnings, *_warning_texts(table, replicates))
    if bayesian and saved.format == 1 and any(c.default for c in cells[0].prior.coordinates):
        text = "so it was finished under that format's default priors, which can override the data; name a new file"
        warnings += (PriorWarning(f"{checkpoint} has format 1, {text}"),)
    for warning in warnings:
        warn(warning)
    fitted_by = "" if fitted_model == model else f", fitted by {fitted_model!r}"
    caption = f"{replicates} tests from {model!r}{fitted_by}; seed {seed}"
    return Study(display.titled(table, caption), seed, warnings)


def _named(items: Any) -> dict[str, Any]:
    if isinstance(items, Mapping):
        return {str(name): item for name, item in items.items()}
    return {
        str(number): item
        for number, item in enumerate([items] if isinstance(items, Plan) else validate.listed(items), 1)
    }


def _true_values(cell: Cell) -> list[float]:
    """Find each estimated quantity in the true model."""
    where = {"step": range(1, cell.truth.layout.levels + 1), **cell.where}

    def true_value(quantity: Quantity) -> float:
        name, labels = quantity.labels["parameter"], quantity.labels
        if quantity.entry is None:
            return next(
                float(q.reported(cell.true_param_vector))
                for q in named_quantities(cell.truth, name, **cell.where)
                if q.labels == labels
            )
        others = named_quantities(cell.truth, name, step=where["step"]) if name in cell.truth.model.views else []
        same = [
            q
            for q in others
            if q.labels["step"] == labels["step"]
            and {q.labels["cause"], labels["cause"]} - {None} <= {labels["cause"] or q.labels["cause"]}
        ]
        values = [float(q(cell.true_param_vector)) for q in same]
        if not values or not np.allclose(values, values[0], rtol=1e-9, atol=0):
            raise ArgumentError(f'the {quantity} has no one value in the true model; choose other names, such as "B10"')
        return values[0]

    return [true_value(quantity) for quantity in cell.quantities()]


def _settings(cells: Sequence[Cell], replicates: int) -> dict[str, Any]:
    """Everything that the results depend on."""

    def digest(prior: Any) -> Any:
        earlier = prior.earlier.draws.tobytes() if prior.earlier else b""
        stated = [(c.name, c.entry.step, c.entry.cause, c.distribution, dict(c.arguments)) for c in prior.coordinates]
        return stated, hashlib.sha256(earlier).hexdigest()

    first = cells[0]
    return {
        "model": first.truth.model.to_dict(),
        "fitted_model": first.fitted.model.to_dict(),
        "plans": [cell.truth.layout.to_dict() for cell in cells],
        "values": [[f"{x:.10g}" for x in cell.true_param_vector] for cell in cells],
        "names": [list(map(str, cell.quantities())) for cell in cells],
        "priors": [cell.prior and digest(cell.prior) for cell in cells],
        "replicates": replicates,
        "formulas": {
            f.name: f.fingerprint() for f in (*first.truth.families, *first.fitted.families) if not f.is_built_in
        },
        **{name: getattr(first, name) for name in ("methods", "levels", "information", "resamples", "seed")},
    }


def _rows(names: tuple[str, str], cell: Cell, true_values: list[float], results: np.ndarray) -> pd.DataFrame:
    quantities, order = cell.quantities(), list(np.ndindex(results.shape[1:4]))
    numbers = pd.DataFrame([summarize(results[:, m, n, q], true_values[q]) for m, n, q in order])
    settings = pd.DataFrame(
        [(*names, cell.methods[m], cell.levels[n]) for m, n, _ in order], columns=["truth", "plan", "method", "level"]
    )
    return pd.concat([settings, labelled([quantities[q] for *_, q in order], {}), numbers], axis=1)


def _warning_texts(table: pd.DataFrame, replicates: int) -> tuple[SSLTWarning, ...]:
    warnings = []
    if most := table["failed"].max():
        warnings.append(
            f"up to {most} of {replicates} tests gave no estimate or no limit; the column failed counts them, "
            "and the other columns are conditional on success"
        )
    if most := table["doubtful"].max():
        warnings.append(
            f"in up to {most} of {replicates} tests a bootstrap limit or a posterior would have come with a "
            "warning; they are included, and the column doubtful counts them"
        )
    return tuple(map(ReplicateWarning, warnings))
