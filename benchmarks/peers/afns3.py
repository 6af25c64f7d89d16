"""The zoo's afns3, with its default priors, on pymc-extras. Runs in the peers' environment."""

import json
import sys
import time
from typing import Any

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from peers.kalman import extras_likelihood
from timing import milliseconds

SETTINGS = [("convergent", "numba"), ("standard", "jax"), ("univariate", "jax")]


def build(problem: dict[str, np.ndarray], kind: str) -> pm.Model:
    years, typical, y = problem["years"], problem["typical"], problem["y"]
    with pm.Model() as model:
        decay, sigma = pm.LogNormal("lambda_T", -0.5, 0.6), pm.HalfNormal("sigma", 2.5, shape=3)
        cross = pm.Normal("K_cross", 0, 5, shape=len(problem["links"]))
        K = pt.diag(pm.Normal("K_diagonal", 1, 4, shape=3))[tuple(problem["links"].T)].set(cross)
        drift = pm.Normal("drift", 0, 5, shape=3) + K @ typical
        noise = 0.005 + pm.HalfNormal("noise_above_floor", 0.25, shape=len(years))

        x = decay * years
        fading = pt.exp(-x)
        slope, double = (1 - fading) / x, (1 - fading**2) / (2 * x)
        hump = 1 + 2 * fading - (x + 3) * fading**2 / 2 - 4 * slope + 2.5 * double
        convexity = pt.stack([0 * x + 1 / 3, (1 - 2 * slope + double) / x**2, hump / x**2], axis=1)
        block = pt.zeros((7, 7))[:3, :3].set(-K)[:3, 3:6].set(pt.diag(sigma**2))
        moved = pt.linalg.expm(block[3:6, 3:6].set(K.T)[:3, 6].set(drift) * problem["step"])
        Q = moved[:3, 3:6] @ moved[:3, :3].T
        matrices = {
            "d": -(years**2) * (convexity @ sigma**2) / 200,
            "Z": pt.stack([0 * x + 1, slope, slope - fading], axis=1),
            "H": noise**2,
            "c": moved[:3, 6],
            "T": moved[:3, :3],
            "Q": (Q + Q.T) / 2,
            **{key: problem[key] for key in ("a0", "P0")},
        }
        pm.Potential("y", extras_likelihood(kind, y, matrices))
    return model


def measure(problem: dict[str, np.ndarray], kind: str, backend: str) -> tuple[float, float]:
    """At the zoo's posterior draw: the time of a gradient, and the log-likelihood."""
    model = build(problem, kind)
    values = model.replace_rvs_by_values(model.potentials)
    function = model.compile_fn([values[0], model.dlogp()], mode=backend.upper())
    point = {
        value.name: (np.log if value.name.endswith("_log__") else np.array)(problem[rv.name])
        for rv, value in model.rvs_to_values.items()
    }
    return milliseconds(lambda: [*map(np.asarray, function(point))]), float(function(point)[0])


def main(problem: dict[str, Any]) -> dict[str, Any]:
    allowed = SETTINGS[1:] if np.isnan(problem["y"]).any() else SETTINGS
    timed = {setting: measure(problem, *setting) for setting in allowed}
    kind, backend = min(timed, key=lambda setting: timed[setting][0])
    model = build(problem, kind)
    start = {variable.name: problem[variable.name] for variable in model.free_RVs}
    compiled = nutpie.compile_pymc_model(
        model, backend=backend, initial_points=start, jitter_rvs=set()
    )
    shared = ("chains", "cores", "tune", "draws", "target_accept")
    settings = {key: problem[key].item() for key in shared}
    started = time.perf_counter()
    trace = nutpie.sample(compiled, **settings, seed=1, adaptation="low_rank", progress_bar=False)
    seconds, ess = time.perf_counter() - started, az.ess(trace, var_names=list(start))
    return {
        "setting": f"{kind} filter, {backend}",
        "gradient_ms": {" ".join(setting): found[0] for setting, found in timed.items()},
        "value": timed[kind, backend][1],
        "seconds": seconds,
        "ess": min(float(ess[name].min()) for name in start),
    }


if __name__ == "__main__":
    print(json.dumps(main(dict(np.load(sys.argv[1])))))
