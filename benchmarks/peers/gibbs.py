"""King and Lewis's Gibbs sampler on statsmodels' simulation smoother, in the peers' environment."""

import json
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import arviz as az
import numpy as np
from peers.kalman import Problem, statsmodels_system
from statsmodels.tsa.statespace.cfa_simulation_smoother import CFASimulationSmoother
from timing import milliseconds

SWEEPS, BURN_IN = 4000, 400
METHODS = ("cfa", "univariate")


def smoother(system: Any, method: str) -> Any:
    if method == "cfa":
        return CFASimulationSmoother(system)
    return system.simulation_smoother(simulation_output=1)  # the states alone


def chain(problem: Problem, method: str, seed: int) -> np.ndarray:
    """By sweep: every variance, and then the mean liquidity premium."""
    y, rng = problem["y"], np.random.default_rng(seed)
    system = statsmodels_system(y, problem, method)
    simulator, (alpha, beta), kept = smoother(system, method), problem["inverse_gamma"], []
    counts = np.r_[np.isfinite(y).sum(axis=0), np.full(len(problem["a0"]), len(y) - 1)]
    for _ in range(SWEEPS):
        variates = rng.standard_normal((len(problem["a0"]), len(y)))
        simulator.simulate(**{"variates": variates} if method == "cfa" else {"rng": rng})
        states = simulator.simulated_state.T
        errors = y - np.matvec(problem["Z"], states)
        squares = np.r_[np.nansum(errors**2, axis=0), (np.diff(states, axis=0) ** 2).sum(axis=0)]
        variances = (beta + squares / 2) / rng.gamma(alpha + counts / 2)
        system["obs_cov"], system["state_cov"] = map(np.diag, np.split(variances, [y.shape[1]]))
        kept.append(np.r_[variances, states[:, problem["is_liquidity"]].mean()])
    return np.array(kept[BURN_IN:])


def main(problem: Problem) -> dict[str, Any]:
    systems = {method: statsmodels_system(problem["y"], problem, method) for method in METHODS}
    timed = {method: milliseconds(smoother(s, method).simulate) for method, s in systems.items()}
    method, started = min(timed, key=timed.__getitem__), time.perf_counter()
    with ProcessPoolExecutor() as pool:
        draws = np.array(list(pool.map(partial(chain, problem, method), range(problem["chains"]))))
    return {
        "setting": method,
        "sweep_ms": timed,
        "value": float(systems["univariate"].loglike()),
        "seconds": time.perf_counter() - started,
        "ess": min(float(az.ess(column)) for column in np.moveaxis(draws, -1, 0)),
        "liquidity": [draws[..., -1].mean(), draws[..., -1].std()],
    }


if __name__ == "__main__":
    print(json.dumps(main(dict(np.load(sys.argv[1])))))
