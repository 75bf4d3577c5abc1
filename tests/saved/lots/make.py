"""Write a saved fit that has an unused column of lots and one monotone stress of two, once for each format."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_sslt as sslt
from bayes_sslt.storage import FORMAT

if not (path := Path(__file__).with_name(f"format{FORMAT}_mle.nc")).exists():
    rng, (first, second, lot) = np.random.default_rng(1), np.indices((2, 2, 2)).reshape(3, -1).repeat(5, axis=1)
    time = np.exp(5 - first + second + lot + rng.normal(0, 0.3, 40))
    rows = pd.DataFrame({"stress": first + 1, "stress_2": second + 1, "Lot": np.array(["A", "B"])[lot], "time": time})
    model = sslt.Model("lognormal", ("loglinear", "loglinear"), monotone=[True, False])
    sslt.save(fit := sslt.fit_mle(model, sslt.read_data(rows)), path)
    shown = {"method": "wald", "numbers": fit.summary(method="wald").iloc[:, 3:].to_numpy().tolist()}
    path.with_suffix(".json").write_text(json.dumps(shown) + "\n")
