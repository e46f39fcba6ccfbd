"""A simulated survey of 2,874 samples and about 255,000 species, and how the fit's time grows. Five covariates.

python benchmarks/scale.py [large | growth]
"""

import sys
import tempfile
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from studies import peak_megabytes, timed

import pytrace as pt
from pytrace.results.fit import record_of

TRUTH = {
    "covariates": 5,
    "beta_variance": 0.05,
    "kappa": 1.9,
    "delta": 0.35,
    "sample_variance": 0.05,
    "seed": 1,
}


def write(path, samples, gamma):
    pt.simulate(samples, gamma=gamma, **TRUTH).survey.to_netcdf(path)


def whole_job(path):
    survey = pt.read_survey(path)
    fit, fitting = timed(lambda: pt.fit(survey, "~ .", seed=1), 1)
    forecasting = timed(lambda: fit.discover(survey.n_samples), 1)[1]
    saving = timed(lambda: fit.to_netcdf(path.with_name("fit.nc")), 1)[1]
    found = {
        name: np.round(record_of(fit).posterior[name].values.mean(), 3).item()
        for name in ("kappa", "delta", "sample_variance")
    }
    return (
        f"{survey}: fit {fitting:.0f} s, forecast {forecasting:.0f} s, save {saving:.0f} s, "
        f"{peak_megabytes():,.0f} MB; "
        f"converged {fit.diagnostics.converged}; {found}"
    )


if __name__ == "__main__":
    if "growth" not in sys.argv:
        with (
            tempfile.TemporaryDirectory() as folder,
            get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
        ):
            pool.apply(write, [Path(folder) / "survey.nc", 2874, 842])
            print(pool.apply(whole_job, [Path(folder) / "survey.nc"]), flush=True)
    if "large" not in sys.argv:
        for samples, gamma in ((200, 95), (200, 950), (2000, 31), (500, 55), (500, 550), (5000, 21.3)):
            survey = pt.simulate(samples, gamma=gamma, **TRUTH).survey
            print(survey, f"{timed(lambda s=survey: pt.fit(s, '~ .'))[1]:.2f} s", flush=True)
