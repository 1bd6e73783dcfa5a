"""Each baseline against its published recursion, written for the whole network at once."""

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.support.matrix_forms import Whole, stream
from tests.support.ratings import Dense, make_ratings, matrix_of, trace_ball
from tests.support.simulation import IRREGULAR, make_shards, simulated

STEPS = 30
ALPHA = 0.1
SMOOTH = {"loss": "logistic", "l2": 0.02}
COMPOSITE = {**SMOOTH, "l1": 0.03}
SHARDS = make_shards("logistic")
EDGES = sorted(map(tuple, IRREGULAR["edges"]))
INCIDENCE = np.array([np.eye(5)[i] - np.eye(5)[j] for i, j in EDGES])
LAPLACIAN = INCIDENCE.T @ INCIDENCE
DEGREES = np.diag(LAPLACIAN)[:, None]


def run(name, problem, shards=SHARDS, network=IRREGULAR, steps=STEPS, **options):
    stop = {"tolerance": 0, "max_iterations": steps, "check_every": 7}
    algorithm = {"name": name, **options}
    return simulated(shards, problem=problem, network=network, algorithm=algorithm, stop=stop)


def assert_ends_at(result, X, atol=1e-11):
    answer = result.points[result.last.iteration]
    assert np.abs(answer).max() > 0.01
    np.testing.assert_allclose(answer, np.atleast_2d(X).mean(axis=0), rtol=0, atol=atol)


def test_dpg_takes_its_gradient_at_the_mixed_point():
    result, whole = run("dpg", COMPOSITE, step=0.5, decay=0.3), Whole(SHARDS, **COMPOSITE)
    X = whole.zeros()
    for t in range(1, STEPS + 1):
        alpha = 0.5 * t**-0.3
        X = whole.prox(result.W @ X - alpha * whole.gradients(result.W @ X), alpha)
    assert_ends_at(result, X)


def test_dpg_projects_whole_matrices_onto_the_trace_ball():
    truth, shards = make_ratings(agents=5)
    result, dense = run("dpg", trace_ball(6), shards, step=20), Dense(shards, truth.shape, 6)
    X = np.zeros((5, *truth.shape))
    for t in range(1, STEPS + 1):
        X = np.tensordot(result.W, X, 1)
        X = np.array([dense.project(V) for V in X - 20 / t**0.5 * dense.gradients(X)])
    np.testing.assert_allclose(matrix_of(result.model, truth.shape), X.mean(axis=0), atol=1e-9)


@pytest.mark.parametrize(("name", "problem"), [("extra", SMOOTH), ("pg-extra", COMPOSITE)])
def test_extra_follows_its_two_step_recursion_with_one_message_a_round(name, problem):
    result, whole = run(name, problem, step=ALPHA), Whole(SHARDS, **problem)
    W, g, before = result.W, whole.gradients, whole.zeros()
    Z = W @ before - ALPHA * g(before)
    for _ in range(STEPS - 1):
        X = whole.prox(Z, ALPHA)
        Z = Z + W @ X - (before + W @ before) / 2 - ALPHA * (g(X) - g(before))
        before = X
    assert_ends_at(result, whole.prox(Z, ALPHA))
    assert result.outcome.cost.messages[0] == STEPS * 2 * len(EDGES)


@pytest.mark.parametrize(("name", "problem"), [("nids", COMPOSITE), ("exact-diffusion", SMOOTH)])
def test_nids_and_exact_diffusion_differ_in_their_first_step(name, problem):
    result, whole = run(name, problem, step=ALPHA), Whole(SHARDS, **problem)
    lazy, g, before = (np.eye(5) + result.W) / 2, whole.gradients, whole.zeros()
    Z = (np.eye(5) if name == "nids" else lazy) @ (before - ALPHA * g(before))
    for _ in range(STEPS - 1):
        X = whole.prox(Z, ALPHA)
        Z = Z - X + lazy @ (2 * X - before - ALPHA * (g(X) - g(before)))
        before = X
    assert_ends_at(result, whole.prox(Z, ALPHA))


def test_diging_is_a_case_of_the_primal_dual_recursion():
    result, whole = run("diging", SMOOTH, step=ALPHA), Whole(SHARDS, **SMOOTH)
    W, g, before = result.W, whole.gradients, whole.zeros()
    X = W @ before - ALPHA * g(before)
    for _ in range(STEPS - 1):
        X, before = 2 * W @ X - W @ W @ before - ALPHA * (g(X) - g(before)), X
    assert_ends_at(result, X)
    assert result.outcome.cost.messages[0] == STEPS * 2 * len(EDGES)


def test_diging_on_random_edges_averages_one_pair_a_step():
    result, whole = run("diging", SMOOTH, step=ALPHA, edges="random"), Whole(SHARDS, **SMOOTH)
    X = whole.zeros()
    Y = whole.gradients(X)
    for t in range(1, STEPS + 1):
        edge = INCIDENCE[stream(t).integers(len(EDGES))]
        W = np.eye(5) - np.outer(edge, edge) / 2
        X, before = W @ X - ALPHA * Y, X
        Y = W @ Y + whole.gradients(X) - whole.gradients(before)
    assert_ends_at(result, X)
    assert result.outcome.cost.messages[0] == 2 * STEPS


def quadratics(whole):
    """H_i and c_i with ∇f_i(x) = H_i·x − c_i."""
    c = -whole.gradients(whole.zeros())
    columns = [whole.gradients([e] * whole.agents) + c for e in np.eye(whole.size)]
    return np.stack(columns, axis=-1), c


def solve(H, B):
    return np.linalg.solve(H, B[..., None])[..., 0]


def test_d_admm_is_the_admm_with_a_variable_on_each_edge():
    problem, shards, beta = {"loss": "squared", "l2": 0.02}, make_shards(), 0.3
    result, whole = run("d-admm", problem, shards, steps=8, beta=beta), Whole(shards, **problem)
    H, c = quadratics(whole)
    ends = np.eye(5)[np.ravel(EDGES)]  # x_i = z_e for both ends of every edge e
    Z = multipliers = np.zeros((len(ends), whole.size))
    for _ in range(8):
        pull = ends.T @ (2 * beta * Z - multipliers)
        X = solve(H + 2 * beta * DEGREES[..., None] * np.eye(whole.size), c + pull)
        both = (ends @ X + multipliers / (2 * beta)).reshape(len(EDGES), 2, -1)
        Z = both.mean(axis=1).repeat(2, axis=0)
        multipliers = multipliers + 2 * beta * (ends @ X - Z)
    assert_ends_at(result, X)


def test_d_admm_keeps_the_constraint_inside_its_subproblem():
    problem = {**SMOOTH, "constraint": "box", "radius": 0.3}
    result, whole = run("d-admm", problem, steps=1, beta=0.05), Whole(SHARDS, **problem)

    def subproblem(x, i):
        losses = np.logaddexp(0, -whole.y[i] * (whole.A[i] @ x)).sum()
        return 5 / whole.rows * losses + (0.01 + 0.05 * DEGREES[i, 0]) * x @ x

    box = [(-0.3, 0.3)] * whole.size
    X = [minimize(subproblem, np.zeros(whole.size), (i,), bounds=box).x for i in range(5)]
    assert np.abs(X).max() == 0.3
    assert_ends_at(result, X, atol=1e-3)


def test_dl_admm_takes_one_proximal_step_in_place_of_the_subproblem():
    result, whole = run("dl-admm", COMPOSITE, step=0.5, beta=0.2), Whole(SHARDS, **COMPOSITE)
    X = dual = whole.zeros()
    mu = 1 / (2 * 0.2 * DEGREES + 1 / 0.5)
    for _ in range(STEPS):
        V = X - mu * (whole.gradients(X) + 0.2 * LAPLACIAN @ X + dual)
        X = np.array([whole.prox(v, m) for v, m in zip(V, mu[:, 0], strict=True)])
        dual = dual + 0.2 * LAPLACIAN @ X
    assert_ends_at(result, X)


def test_rw_incremental_takes_one_proximal_step_a_visit():
    shards, options = SHARDS[:2], {"step": 0.4, "decay": 1, "plateau": 10}
    result = run("rw-incremental", COMPOSITE, shards, {"topology": "line"}, **options)
    whole, answers = Whole(shards, **COMPOSITE), []
    for first in (0, 1):  # on one link the token can only go back and forth
        x = np.zeros(whole.size)
        for t in range(STEPS):
            alpha = min(0.4, 4 / (t + 1))
            x = whole.prox(x - alpha * whole.local_gradient((first + t) % 2, x), alpha)
        answers.append(x)
    assert_ends_at(result, min(answers, key=lambda x: np.abs(x - result.points[STEPS]).max()))


def test_esdacd_is_accelerated_coordinate_descent_on_the_edges():
    problem, shards = {"loss": "squared", "l2": 0.1}, make_shards()
    result, whole = run("esdacd", problem, shards), Whole(shards, **problem)
    H, c = quadratics(whole)
    sigma = np.linalg.eigvalsh(H).min()
    L = max(np.linalg.norm(A, 2) ** 2 for A in whole.A) * 5 / whole.rows + 0.1
    p, sigma_A = 1 / len(EDGES), np.linalg.eigvalsh(LAPLACIAN)[1] / L
    resistance = np.diag(INCIDENCE @ np.linalg.pinv(INCIDENCE)).max()
    theta = p * np.sqrt(sigma_A * sigma / (2 * resistance))
    X = whole.zeros()
    point = V = c.mean(axis=0) - c
    for t in range(1, STEPS + 1):  # Nesterov's three sequences
        edge = INCIDENCE[stream(t).integers(len(EDGES))]
        Y = (point + theta * V) / (1 + theta)
        X = np.where(edge[:, None] != 0, solve(H, c + Y), X)
        G = np.outer(edge, edge @ X)
        point, V = Y - sigma / 2 * G, (1 - theta) * V + theta * Y - theta / (p * sigma_A) * G
    assert_ends_at(result, X, atol=1e-5)


def test_factorization_is_lmafit_with_one_step_of_extra():
    truth, shards = make_ratings(agents=5, shape=(9, 15), by_column=True)
    result = run("factorization", trace_ball(99, intercept=False), shards, rank=2, step=0.1)
    W, known = result.W, np.full(truth.shape, np.nan)
    for pairs, y in shards:
        known[*pairs.T] = y
    order = np.argsort(np.array(result.model.schema.ids[1], dtype=int))
    Y = stream(0).standard_normal((15, 2))[order].T * np.sqrt(5 / 15)
    X = before = slope_before = np.zeros((5, 9, 2))
    for _ in range(STEPS):
        fits = [X[i] @ Y[:, i::5] for i in range(5)]
        Z = [np.where(np.isnan(known[:, i::5]), fits[i], known[:, i::5]) for i in range(5)]
        slope = X - [Z[i] @ Y[:, i::5].T for i in range(5)]
        mixed = X + np.tensordot(W, X - before / 2, 1) - before / 2
        X, before, slope_before = mixed - 0.1 * (slope - slope_before), X, slope
        for i in range(5):
            Y[:, i::5] = np.linalg.pinv(X[i]) @ Z[i]
    np.testing.assert_allclose(matrix_of(result.model, truth.shape), X.mean(axis=0) @ Y, atol=1e-8)


@pytest.mark.parametrize("name", ["fw", "sfw", "svfw", "spider-fw"])
@pytest.mark.parametrize("loss", ["logistic", "sigmoid"])
def test_the_centralized_methods_differ_in_their_estimate_of_the_gradient(name, loss):
    problem = {"loss": loss, "constraint": "l2-ball", "radius": 2.0}
    shards, convex = make_shards(loss, sizes=(64,)), loss == "logistic"
    result, whole = run(name, problem, shards, {"agents": 1}), Whole(shards, **problem)
    x = anchor = at_anchor = np.zeros(whole.size)
    count = 0
    for t in range(1, STEPS + 1):
        growing = t * t if convex else t
        period, batch = {"fw": (1, 0), "sfw": (0, growing), "svfw": (4, 16)}.get(name, (8, 8))
        rows = stream(t, rank=0).integers(64, size=batch)
        if batch >= 64 or (period and (t - 1) % period == 0):
            g = at_anchor = whole.gradient(x)
            anchor, count = x, count + 64
        elif name == "sfw":
            g, count = whole.local_gradient(0, x, rows), count + batch
        else:
            g = at_anchor + whole.local_gradient(0, x, rows) - whole.local_gradient(0, anchor, rows)
            anchor, at_anchor = (x, g) if name == "spider-fw" else (anchor, at_anchor)
            count += 2 * batch
        gamma = 2 / (t + 1) if convex else t ** (-0.75 if name == "fw" else -0.5)
        x = x + gamma * (whole.atoms(g) - x)
    assert_ends_at(result, x, atol=1e-9)
    assert result.outcome.cost.row_gradients == count


def shared_uniform(t):
    return np.random.default_rng([0, 0, *b"choice"]).random(1024)[t]


def test_bht_has_the_speakers_neighbours_average_descend_and_keep_the_largest():
    result, whole = run("bht", SMOOTH, step=0.5, sparsity=3), Whole(SHARDS, **SMOOTH)
    X = whole.zeros()
    for t in range(1, STEPS + 1):
        speaker = int(5 * shared_uniform(t))
        listens = LAPLACIAN[speaker][:, None] < 0
        means = (X + X[speaker]) / 2
        V = means - 0.5 * whole.gradients(means)
        kept = abs(V) >= np.sort(abs(V[:, :-1]), axis=1)[:, [-3]]
        X = np.where(listens, V * (kept | ~whole.penalised), X)
    assert_ends_at(result, X)
    assert (X[:, :-1] != 0).sum(axis=1).max() == 3


def test_rw_admm_updates_the_links_of_the_agent_that_the_walk_visits():
    problem, shards, beta = {"loss": "squared", "l2": 0.1}, make_shards(), 0.3
    result, whole = run("rw-admm", problem, shards, beta=beta), Whole(shards, **problem)
    X, Z, i, heard = whole.zeros(), np.zeros((5, 5, whole.size)), 0, 0
    at_zero, identity = whole.gradients(X), np.eye(whole.size)
    for t in range(1, STEPS + 1):
        near = np.flatnonzero(LAPLACIAN[i] < 0)
        Z[i, near] = (Z[i, near] + 2 * X[near] - Z[near, i]) / 2
        H = np.array([whole.local_gradient(i, e) - at_zero[i] for e in identity])
        X[i] = np.linalg.solve(
            H + 2 * beta * len(near) * identity, 2 * beta * Z[i].sum(axis=0) - at_zero[i]
        )
        i, heard = near[int(len(near) * shared_uniform(t))], heard + len(near)
    assert_ends_at(result, X)
    assert result.outcome.cost.messages[0] == heard
