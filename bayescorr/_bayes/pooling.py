"""What the data say of the penalised coefficients, roughly. This affects only the sampler's efficiency."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayescorr._engine import newton
from bayescorr._engine.jit import Array
from bayescorr._engine.penalty import Penalty
from bayescorr._engine.pools import FIRST_SHIFT, INFORMATION, LAST_SHIFT, TERMS, Pools, room_for
from bayescorr._families.states import MISSING
from bayescorr._problem.pools import Pool
from bayescorr._problem.problem import Block, Problem

_SWEEPS, _AVERAGED = 30, 12


class Quadratic(NamedTuple):
    """A pool's log-likelihood in each member's coefficients u: (pull - shifts @ theta)'u - u' information u / 2."""

    pool: Pool
    information: Array  # (member, term, term)
    pull: Array  # term after term
    shifts: Any  # a matrix, perhaps sparse, with a row for each element of `pull`
    stretch: Array | float = 0.0  # see `bayescorr._engine.pools`


def of_smooths(problem: Problem, theta: Array) -> list[Quadratic]:
    """From the likelihood's curvature at theta, one coefficient at a time. A smooth's columns are orthogonal."""
    gradient, hessian = (np.nan_to_num(each) for each in problem.derivatives(theta)[1:])
    found = []
    for pool in problem.pools:
        if (term := pool.terms[0]).codes is None:
            information = np.maximum(-np.diag(hessian)[term.at], 1e-3 * problem.n_obs)
            shifts = -hessian[term.at] * ~problem.is_smooth
            pull = information * theta[term.at] + gradient[term.at] + shifts @ theta[: problem.n_fixed]
            found.append(Quadratic(pool, information[:, None, None], pull, shifts))
    return found


class _Rows(NamedTuple):
    """Each row's scores in the parts of one role. Its information is `shared` times the outer product of `roots`."""

    blocks: list[Block]
    scores: Array  # (part, row), weighted
    roots: Array
    shared: Array


def _rows(problem: Problem, role: str, theta: Array) -> _Rows:
    blocks, w, states = [b for b in problem.blocks.values() if b.part.role == role], problem.weights, problem.states
    bounded = problem.family.bound_kernel is not None
    if bounded and role == "beta":
        return _Rows(blocks, np.zeros((1, len(w))), np.sqrt(w)[None], np.array([[0.1 * problem.link.gain**2]]))
    by_slot = np.nan_to_num(problem.slot_scores(theta, problem.independence() if bounded else None))
    slots, scores = problem.slots(theta), np.array([by_slot[list(b.part.slots)].sum(axis=0) for b in blocks])
    sds, seen = np.ones_like(scores), np.ones_like(scores)
    for k, b in enumerate(blocks):
        if role == "mean" and (scale := problem.blocks.get(b.part.name.replace("mean", "scale"))):
            sds[k] = np.exp(slots[scale.part.slots[0]])
        if states is not None:
            seen[k] = (states[:, slice(None) if b.part.response is None else [b.part.response]] != MISSING).all(axis=1)
    standard = scores * sds * np.sqrt(w / (seen @ w)[:, None])
    return _Rows(blocks, scores * w, seen * np.sqrt(w) / sds, standard @ standard.T + 1e-6 * np.eye(len(blocks)))


def _of_members(problem: Problem, pool: Pool, theta: Array) -> tuple[Array, Array]:
    """Each member's gradient and information."""
    rows = _rows(problem, pool.terms[0].block.part.role, theta)
    names, codes = [b.part.name for b in rows.blocks], problem.codes(pool.terms[0])
    each = [(names.index(term.block.part.name), problem.covariate(term)) for term in pool.terms]
    gradient = [np.bincount(codes, rows.scores[r] * x) for r, x in each]
    roots = [(r, rows.roots[r] * x) for r, x in each]
    information = [[rows.shared[r, s] * np.bincount(codes, x * y) for r, x in roots] for s, y in roots]
    return np.transpose(gradient), np.transpose(information)


def _prior_precision(pool: Pool, theta: Array) -> Array:
    inverse = np.linalg.inv(pool.root(np, theta))
    return inverse.T @ inverse


def _set_covariance(pool: Pool, theta: Array, cov: Array) -> None:
    sds = np.sqrt(np.diag(cov))
    root = np.linalg.cholesky(0.999 * cov / np.outer(sds, sds) + 0.001 * np.eye(len(sds)))
    theta[[term.sd for term in pool.terms]] = sds
    theta[pool.partials] = [np.arctanh(root[a, b] / np.linalg.norm(root[a, b:])) for a, b in pool.pairs]


def _update(problem: Problem, pool: Pool, theta: Array, rng: np.random.Generator) -> None:
    """Draw a pool's coefficients and update their covariance, in place."""
    gradient, information = _of_members(problem, pool, theta)
    precision, now = _prior_precision(pool, theta), theta[pool.places].T
    covs = np.linalg.inv(information + precision)
    most = 3.0 if pool.terms[0].block.part.role == "mean" else 0.5  # only a mean's likelihood is nearly quadratic
    means = now + np.clip(np.einsum("gab,gb->ga", covs, gradient - now @ precision), -most, most)
    theta[pool.places] = (means + np.einsum("gab,gb->ga", np.linalg.cholesky(covs), rng.standard_normal(now.shape))).T
    _set_covariance(pool, theta, means.T @ means / len(means) + covs.mean(axis=0))


def _rough_fit(problem: Problem, pools: Sequence[Pool], penalty: Penalty, theta: Array) -> tuple[Array, Array, Array]:
    """By stochastic EM, since with few rows in a group their joint mode would shrink the residuals.

    Returns the last draw, the average of the later draws, and the average gradient in the pools' coefficients.
    """
    theta, stage, work, rng = theta.copy(), problem.stage(), problem.workspace(), np.random.default_rng(0)
    if stage.bounded:  # the coefficients need room to move, so work near rho = 0
        theta[: problem.n_beta] = -4.0 * (problem.link.low == 0) * problem.constant
        stage = problem.independence()
    average, gradient = np.zeros((2, len(theta)))
    for sweep in range(_SWEEPS):
        for pool in pools:
            _update(problem, pool, theta, rng)
        trial = theta.copy()
        if newton.climb(stage, penalty, problem.data, problem.data.shape[1], trial, 20, 1e-4, work) == newton.CONVERGED:
            theta = trial
        if sweep >= _SWEEPS - _AVERAGED:
            average += theta / _AVERAGED
            for pool in pools:
                gradient[pool.places] += _of_members(problem, pool, theta)[0].T / _AVERAGED
    return theta, average, gradient


def _design(problem: Problem, block: Block, roots: Array) -> Any:
    """How each parameter but a smooth's moves a part's linear predictor, row by row, times `roots`."""
    n, own = problem.n_rows, np.arange(block.at.start, block.at.stop)
    pieces = [(j, x) for j, x in zip(own, problem.design(block.part.name)) if not problem.is_smooth[j]]
    if block.hidden:
        at = problem.intercepts_of(block)
        pieces += [(j, -1 / (at.stop - at.start)) for j in range(at.start, at.stop)]
    terms = [term for term in problem.groupings if term.block.part.name == block.part.name]
    pieces += [(term.at.start + problem.codes(term), problem.covariate(term)) for term in terms]
    columns = np.array([np.broadcast_to(j, n) for j, _ in pieces], np.int64).ravel()
    values, rows = np.ravel([x * roots for _, x in pieces]), np.tile(np.arange(n), len(pieces))
    return sparse.csr_array((values, (rows, columns)), shape=(n, len(problem.start)))


def _joint_information(problem: Problem, pools: Sequence[Pool], theta: Array) -> Any:
    total = sparse.csr_array((len(theta), len(theta)))
    for role in dict.fromkeys(pool.terms[0].block.part.role for pool in pools):
        rows = _rows(problem, role, theta)
        designs = list(enumerate(_design(problem, b, roots) for b, roots in zip(rows.blocks, rows.roots)))
        total = sum((rows.shared[r, s] * (one.T @ two) for r, one in designs for s, two in designs), total)
    return total.tocsr()


def _not_negative(matrices: Array) -> Array:
    """Symmetric matrices, without their negative eigenvalues."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 0.0)[..., None, :]) @ np.swapaxes(vectors, -1, -2)


def _members_blocks(joint: Any, places: Array) -> Array:
    return _not_negative(np.transpose([[joint[one][:, two].diagonal() for one in places] for two in places]))


def _for_crossing(joint: Any, rough: Quadratic, prior: Array) -> Quadratic:
    """Allow for the members' average being less certain than it would be if they were independent.

    That moves their conditional mean, which is put into the pull and the shifts; and it stretches z.
    """
    (k, m), flat, own = rough.pool.places.shape, rough.pool.places.ravel(), rough.information + prior
    totals = sparse.csr_array(sparse.block_diag([sparse.coo_array(np.ones((1, m)))] * k))
    together = np.linalg.inv(_not_negative((totals @ joint[flat][:, flat] @ totals.T).toarray()) + m * prior)
    apart, diagonal = np.linalg.inv(own.sum(axis=0)), np.einsum("gaa->ag", own)
    ratios = np.maximum(np.diag(together) / np.diag(apart), 1.0)[:, None]
    if ratios.max() < 1.1 or (totals @ rough.shifts).nnz * m > 4 * joint.nnz:
        return rough
    more = sparse.csr_array((own @ (together - apart)).transpose(1, 0, 2).reshape(k * m, k))
    pull, shifts = (each + more @ (totals @ each) for each in (rough.pull, rough.shifts))
    stretch = np.sqrt((np.sqrt(ratios) - 1) * diagonal / diagonal.sum(axis=1, keepdims=True))
    return rough._replace(pull=pull, shifts=shifts, stretch=stretch)


def of_groups(problem: Problem, penalty: Penalty, theta: Array) -> tuple[Array, list[Quadratic], Array]:
    """Rough parameters; each pool's quadratic; and what the groups add to the covariance of the coefficients.

    Pools come in order of size, and each one's quadratic is what remains once the later ones are integrated out. So
    a school's intercept moves its classes' with it, and NUTS meets no ridge between them.
    """
    pools = sorted((pool for pool in problem.pools if pool.terms[0].codes is not None), key=lambda p: p.places.shape[1])
    beta, (last, theta, gradient) = theta[: problem.n_beta], _rough_fit(problem, pools, penalty, theta)
    centre = np.concatenate([beta, theta[len(beta) :]]) if problem.family.bound_kernel else theta  # not near rho = 0
    joint, fixed = _joint_information(problem, pools, last), slice(problem.n_fixed)
    pulls, before, found = joint @ centre + gradient, joint[fixed][:, fixed].toarray(), list[Quadratic]()
    earlier = np.ones(len(theta))
    for pool in reversed(pools):
        places = pool.places
        earlier[places], information = 0.0, _members_blocks(joint, places)
        shifts = sparse.csr_array(joint[places.ravel()] * earlier)
        shifts.eliminate_zeros()
        prior = _prior_precision(pool, theta)
        found.insert(0, own := _for_crossing(joint, Quadratic(pool, information, pulls[places.ravel()], shifts), prior))
        covs = np.linalg.inv(information + prior).T
        weighted = shifts.T @ sparse.bmat([[sparse.diags(line) for line in row] for row in covs])
        joint, pulls = (joint - weighted @ own.shifts).tocsr(), pulls - weighted @ own.pull
    floor, after = np.diag(0.25 + problem.ridge), _not_negative(joint[fixed][:, fixed].toarray())
    return theta, found, _not_negative(np.linalg.inv(after + floor) - np.linalg.inv(before + floor))


def packed(quadratics: Sequence[Quadratic], size: int) -> Pools:
    """The engine's form, for `size` parameters."""
    table, terms, room, (pulls, spreads, stretches) = [], list[tuple[int, int]](), 0, np.zeros((3, size))
    informations, shifts, amounts = [np.empty(0)], [np.empty((0, 2))], [np.empty(0)]
    for pool, information, pull, own, stretch in quadratics:
        places, first, moves = pool.places, sum(map(len, amounts)), sparse.coo_array(own)
        spreads[places], stretches[places] = pool.spreads, stretch
        where = len(terms), pool.partials.start, sum(map(len, informations)), room, first, first + moves.nnz
        table.append((*places.shape, *where))
        terms += [(term.sd, term.at.start) for term in pool.terms]
        pulls[places.ravel()], room = pull * spreads[places.ravel()], room + room_for(*places.shape)
        informations.append((information.T * pool.spreads**2).ravel())
        shifts.append(np.column_stack([moves.row, moves.col]))
        amounts.append(moves.data * spreads[places.ravel()][moves.row])
    return Pools(
        np.array(table, np.int64).reshape(-1, 8), np.array(terms, np.int64).reshape(-1, 2),
        np.concatenate(informations), pulls, spreads, stretches, np.concatenate(shifts).astype(np.int64),
        np.concatenate(amounts),
    )  # fmt: skip


def unpacked(pools: Pools, pool: Pool, theta: Array) -> tuple[Array, Array]:
    """A pool's information (member, term, term) and pull (member, term), with the other parameters at theta."""
    row = next(row for row in pools.table if pools.terms[row[TERMS], 0] == pool.terms[0].sd)
    (k, m), own, pull = pool.places.shape, slice(*row[[FIRST_SHIFT, LAST_SHIFT]]), pools.pulls[pool.places.ravel()]
    np.subtract.at(pull, pools.shifts[own, 0], pools.amounts[own] * theta[pools.shifts[own, 1]])
    information = pools.information[row[INFORMATION] :][: k * k * m].reshape(k, k, m)
    return (information / pool.spreads**2).T, (pull.reshape(k, m) / pool.spreads).T
