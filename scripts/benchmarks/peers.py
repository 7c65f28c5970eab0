"""The other solvers that users pick, each set up as its own documentation suggests.

Each takes a two-point problem whose `curvature` uses arithmetic alone, and yields its label, a
function of x, its seconds, and the seconds that it spent compiling before.
"""

import contextlib
import io
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from anf.arrays import Array
from scripts.benchmarks.problems import Timed
from scripts.benchmarks.timing import timed

Run = tuple[str, Callable[[Array], Array], float, float]


def _ends(problem: Timed) -> tuple[float, ...]:
    return tuple(map(float, (*problem.domain, *(value for *_, value in problem.conditions))))


def tfc_runs(problem: Timed) -> Iterator[Run]:
    for terms in (30, 60, 120):
        yield _tfc(problem, "TFC, Chebyshev", terms)
    # The best of the ranges tried for the random layer: 5, 10, 20, 40 and 80.
    for terms in (60, 120):
        yield _tfc(problem, "TFC, sigmoid", terms, spread=80.0)


def _tfc(problem: Timed, label: str, terms: int, spread: float = 0.0) -> Run:
    from tfc import utfc
    from tfc.utils import NllsClass, egrad

    a, b, left, right = _ends(problem)
    tfc = utfc(2 * terms, -1 if spread else 2, terms, "ELMSigmoid" if spread else "CP", a, b)
    if spread:
        generator = np.random.default_rng(0)
        tfc.basisClass.w = slopes = generator.uniform(-spread, spread, len(tfc.basisClass.w))
        tfc.basisClass.b = -slopes * generator.uniform(-0.2, 1.2, len(slopes))

    def y(x: Any, weights: Any) -> Any:
        free = [tfc.H(at) @ weights for at in (x, np.array([a]), np.array([b]))]
        return free[0] + ((b - x) * (left - free[1]) + (x - a) * (right - free[2])) / (b - a)

    def residual(weights: Any) -> Any:
        slope = egrad(y)
        curvature = problem.curvature(tfc.x, y(tfc.x, weights), slope(tfc.x, weights))
        return egrad(slope)(tfc.x, weights) - curvature

    start = np.zeros(tfc.H(tfc.x).shape[1])
    started = time.process_time()
    solver = NllsClass(start, residual, tol=1e-13, maxIter=20, method="lstsq")
    np.asarray(solver.run(start)[0])
    first = time.process_time() - started
    weights, seconds = timed(lambda: np.asarray(solver.run(start)[0]))
    return label, lambda x: np.asarray(y(x, weights)), seconds, first - seconds


def deepxde_runs(problem: Timed) -> Iterator[Run]:
    """Float64, exact conditions by an output transform, Adam and then L-BFGS."""
    os.environ["DDE_BACKEND"] = "pytorch"
    import deepxde as dde

    a, b, left, right = _ends(problem)
    with contextlib.redirect_stdout(io.StringIO()):
        dde.config.set_default_float("float64")
        dde.config.set_random_seed(0)

        def residual(x: Any, y: Any) -> Any:
            return dde.grad.hessian(y, x) - problem.curvature(x, y, dde.grad.jacobian(y, x))

        def constrained(x: Any, free: Any) -> Any:
            share = (x - a) / (b - a)
            return left + (right - left) * share + share * (1 - share) * free

        network = dde.nn.FNN([1, 32, 32, 32, 1], "tanh", "Glorot uniform")
        network.apply_feature_transform(lambda x: 2 * (x - a) / (b - a) - 1)
        network.apply_output_transform(constrained)
        model = dde.Model(dde.data.PDE(dde.geometry.Interval(a, b), residual, [], 256), network)
        dde.optimizers.set_LBFGS_options(maxiter=3000, gtol=1e-14)
        started = time.process_time()
        model.compile("adam", lr=1e-3)
        model.train(iterations=5000)
        model.compile("L-BFGS")
        model.train()
    yield "DeepXDE", lambda x: model.predict(x[:, None])[:, 0], time.process_time() - started, 0.0


def neurodiffeq_runs(problem: Timed) -> Iterator[Run]:
    """Float64, exact conditions, Adam with a falling rate, and its best model."""
    import torch
    from neurodiffeq import diff
    from neurodiffeq.conditions import DirichletBVP
    from neurodiffeq.generators import Generator1D
    from neurodiffeq.networks import FCNN
    from neurodiffeq.solvers import Solver1D

    a, b, left, right = _ends(problem)
    torch.manual_seed(0)
    network = FCNN(hidden_units=(32, 32, 32))
    adam = torch.optim.Adam(network.parameters(), lr=1e-2)
    schedule = torch.optim.lr_scheduler.ExponentialLR(adam, 0.9995)
    solver = Solver1D(
        lambda y, x: [diff(y, x, order=2) - problem.curvature(x, y, diff(y, x))],
        [DirichletBVP(a, left, b, right)],
        nets=[network],
        optimizer=adam,
        train_generator=Generator1D(256, a, b, "chebyshev"),
        valid_generator=Generator1D(256, a, b, "equally-spaced"),
        n_batches_valid=1,
    )
    started = time.process_time()
    solver.fit(8000, callbacks=[lambda _: schedule.step()], tqdm_file=None)
    seconds = time.process_time() - started
    yield "neurodiffeq", partial(solver.get_solution(), to_numpy=True), seconds, 0.0


# By the name of the module that each needs.
PEERS = {"tfc": tfc_runs, "deepxde": deepxde_runs, "neurodiffeq": neurodiffeq_runs}
