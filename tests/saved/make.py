"""Write the saved files of the present format, once, when that format is new. They are never rewritten."""

import json
import warnings
from pathlib import Path

import bayes_sslt as sslt
from bayes_sslt.storage import FORMAT, versions
from bayes_sslt.study.checkpoint import FORMAT as CHECKPOINT_FORMAT

warnings.simplefilter("ignore", sslt.SSLTWarning)
data, model = sslt.datasets.solar_lighting(), sslt.Model("weibull", "arrhenius", fixed={"shape": [None, 1.5]})
mle = sslt.fit_mle(model, data)
priors = {"slope": {"1": sslt.Prior.between(0.5, 0.9)}, "shape": sslt.Prior("Gamma", alpha=2, beta=2)}
divergent = sslt.fit_bayes(model, data, priors=priors, draws=40, chains=2, target_accept=0.1, seed=1)
fits = {"mle": mle, "bootstrap": sslt.bootstrap(mle, 40, seed=1), "bayes": divergent}
generation = "arviz" + versions()["arviz"][0]
for kind, fit in fits.items():
    path = Path(__file__).with_name(f"format{FORMAT}_{kind}{f'_{generation}' if kind == 'bayes' else ''}.nc")
    if not path.exists():
        sslt.save(fit, path)
        table = fit.summary(method={"mle": "wald", "bootstrap": "percentile", "bayes": "hpd"}[kind])
        shown = {"method": table.attrs["method"], "numbers": table.iloc[:, 3:].to_numpy().tolist()}
        path.with_suffix(".json").write_text(json.dumps(shown) + "\n")

if not (path := Path(__file__).with_name(f"format{CHECKPOINT_FORMAT}_study.db")).exists():
    plan = sslt.Plan(units=20, censoring=sslt.TypeII(10))
    study = sslt.simulation_study(sslt.Model("exponential"), {"scale": 2}, plan, replicates=5, seed=1, checkpoint=path)
    path.with_suffix(".json").write_text(json.dumps(study.table.width.tolist()) + "\n")
