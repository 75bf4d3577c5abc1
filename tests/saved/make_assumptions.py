"""Write saved fits with ramps, a copula, a lag and a limited share, once for each format."""

import json
import warnings
from pathlib import Path

import bayes_sslt as sslt
from bayes_sslt.storage import FORMAT

warnings.simplefilter("ignore", sslt.SSLTWarning)
ramps = {n: sslt.Plan(schedule=sslt.Schedule([0, n], [1, 3]), units=150, censoring=sslt.TypeI(n)) for n in (5, 20)}
assuming = {
    "ramps": (sslt.Model("weibull", "loglinear", dependence=sslt.Dependence("clayton", 0.3)), ramps, {}),
    "lag": (
        sslt.Model("weibull", "loglinear", lag=1, limited=["1"]),
        sslt.Plan([4], [1, 3], units=300),
        {"share": 0.4},
    ),
}
for name, (model, plan, more) in assuming.items():
    if not (path := Path(__file__).with_name(f"format{FORMAT}_mle_{name}.nc")).exists():
        data = sslt.simulate(model, {"intercept": [2, 4], "slope": -0.7, "shape": 1.5, **more}, plan, causes=2, seed=1)
        sslt.save(fit := sslt.fit_mle(model, data.with_cause_names({1: "defect"})), path)
        shown = {"method": "wald", "numbers": fit.summary(method="wald").iloc[:, 3:].to_numpy().tolist()}
        path.with_suffix(".json").write_text(json.dumps(shown) + "\n")
