"""ND2D: the depth map that has given normals and stays near a given depth (NeuroSculpt, Eq. 7).

With u the change of depth, D the forward differences, r the change of slope that the normals ask
for, and W zero on edges, the programme is

    minimise  weight * |u| + |W (D u - r)|

in the L1 norm, or with both terms squared. It is solved by over-relaxed primal-dual steps
(Chambolle and Pock 2011), whose dual variable y has an entry for each difference.
"""

import functools
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

Map = Float[Array, "*n h w"]
Pair = tuple[Map, Map]  # Along the rows, and down the columns.
_MIN_FACING = 0.1
_ROUND = 25  # Steps between looks at the gap.
_RELAXATION = 1.9
_STEP = 0.1  # The primal step, in pixel sizes; the dual one follows from it.


class Solution(NamedTuple):
    """`gap` is the duality gap as a share of `objective`."""

    depth: Map
    gap: Float[Array, " *n"]
    iterations: Int[Array, " *n"]
    objective: Float[Array, " *n"]


@functools.partial(jax.jit, static_argnames=("norm", "max_iterations"))
def nd2d(
    depth: Float[ArrayLike, "*n h w"],
    normals: Float[ArrayLike, "*n h w 3"],
    edges: Bool[ArrayLike, "*n h w"],
    pixel_size: float,
    *,
    weight: float = 0.1,
    norm: Literal["l1", "l2"] = "l1",
    tolerance: float = 0.01,
    max_iterations: int = 2000,
) -> Solution:
    """Solves one tile, or a batch in which each tile stops by itself. `jax.grad` goes through it.

    Args:
        depth: Metres from the camera's plane.
        normals: Right, up and towards the camera; the last is taken as at least 0.1.
        edges: True on and beside jumps in depth, where the normals say nothing.
        pixel_size: Metres.
        weight: The paper's lambda_d; the other two are 1.
        norm: "l1" is the paper's linear programme, and "l2" least squares, which smooths.
        tolerance: The gap to stop at.
        max_iterations: Rounded up to a multiple of 25.
    """
    if norm not in ("l1", "l2"):
        raise ValueError(f"norm is {norm!r}; choose 'l1' or 'l2'")
    depth, (a, b, c) = jnp.asarray(depth, float), jnp.moveaxis(jnp.asarray(normals, float), -1, 0)
    c = jnp.maximum(c, _MIN_FACING)
    keep = ~jnp.asarray(edges, bool)
    masks = keep.at[..., -1].set(False), keep.at[..., -1, :].set(False)
    across, down = _differences(depth)
    wanted = pixel_size * a / c - across, -pixel_size * b / c - down
    problem = _Problem(
        (jnp.where(masks[0], wanted[0], 0), jnp.where(masks[1], wanted[1], 0)),
        (masks[0].astype(float), masks[1].astype(float)),
        weight,
        norm == "l1",
        _STEP * pixel_size if norm == "l1" else 1.0,
    )
    return _minimise(problem, depth, tolerance, max_iterations)


@functools.partial(jax.jit, static_argnames=("norm", "rounds", "max_iterations"))
def stepped_nd2d(
    field: Map,
    wanted: Pair,
    trust: Pair,
    *,
    weight: float = 0.05,
    norm: Literal["l1", "l2"] = "l1",
    rounds: int = 4,
    step: float = 0.03,
    tolerance: float = 0.02,
    max_iterations: int = 200,
) -> Solution:
    """ND2D that also finds where the field jumps. Not in the paper.

    Where planes cannot meet, L1 charges a ramp as much as a step, and so leaves the ramp. Each
    round here trusts a difference less the more the last one missed it, until a few of them take
    the whole jump (reweighted L1, Candes et al. 2008). Those that `field` itself misses by far are
    doubted throughout, so a small sharp thing such as a dormer stays. The gap is the last round's.

    Args:
        field: Metres.
        wanted: Its forward differences, along the rows and down the columns.
        trust: For each of those, from 0 to 1.
        weight: As for `nd2d`.
        norm: "l2" is least squares, in one round and without doubt, and smooths.
        rounds: How often the programme is solved.
        step: Metres of error at which a round halves the trust. In `field`, twice that.
        tolerance: The gap at which a round stops.
        max_iterations: Of a round.
    """
    trust = trust[0].at[..., -1].set(0), trust[1].at[..., -1, :].set(0)
    across, down = _differences(field)
    r = wanted[0] - across, wanted[1] - down
    if norm == "l1":
        trust = trust[0] / (1 + (r[0] / 2 / step) ** 2), trust[1] / (1 + (r[1] / 2 / step) ** 2)
    problem = _Problem(r, trust, weight, norm == "l1", _STEP / 2 if norm == "l1" else 1.0)
    solution = _minimise(problem, field, tolerance, max_iterations)

    def again(_: int, last: Solution) -> Solution:
        missed = zip(trust, _differences(last.depth), wanted, strict=True)
        a, b = (share * step / (step + jnp.abs(got - want)) for share, got, want in missed)
        return _minimise(problem._replace(masks=(a, b)), field, tolerance, max_iterations)

    return lax.fori_loop(1, rounds, again, solution) if norm == "l1" else solution


def _minimise(problem: "_Problem", depth: Map, tolerance: float, max_iterations: int) -> Solution:
    @jax.checkpoint
    def advance(state: _State) -> _State:
        u, y = lax.fori_loop(0, _ROUND, lambda _, x: problem.step(*x), (state.u, state.y))
        objective, bound = problem.objective(u), problem.bound(u, y)
        gap = lax.stop_gradient((objective - bound) / jnp.maximum(objective, 1e-6))
        new, done = _State(u, y, gap, state.iterations + _ROUND), state.gap <= tolerance
        return jax.tree.map(lambda x, z: jnp.where(_like(done, x), x, z), state, new)

    # A scan that idles at its end, since a while loop has no reverse derivative.
    def maybe(state: _State, _: None) -> tuple[_State, None]:
        return lax.cond((state.gap > tolerance).any(), advance, lambda x: x, state), None

    zero, batch = jnp.zeros_like(depth), depth.shape[:-2]
    state = _State(zero, (zero, zero), jnp.full(batch, jnp.inf, float), jnp.zeros(batch, int))
    state, _ = lax.scan(maybe, state, length=-(-max_iterations // _ROUND))
    return Solution(depth + state.u, state.gap, state.iterations, problem.objective(state.u))


class _State(NamedTuple):
    u: Map
    y: Pair
    gap: Float[Array, " *n"]
    iterations: Int[Array, " *n"]


class _Problem(NamedTuple):
    r: Pair
    masks: Pair
    weight: float
    l1: bool
    tau: float

    def step(self, u: Map, y: Pair) -> tuple[Map, Pair]:
        tau, sigma = self.tau, 1 / (8 * self.tau)
        v, pull = u - tau * _transposed(y), tau * self.weight
        v = v - v.clip(-pull, pull) if self.l1 else v / (1 + 2 * pull)
        duals = []
        for old, slope, r, mask in zip(y, _differences(2 * v - u), self.r, self.masks, strict=True):
            new = old + sigma * (slope - r)
            new = new.clip(-mask, mask) if self.l1 else new * mask / (mask + sigma / 2)
            duals.append(old + _RELAXATION * (new - old))
        return u + _RELAXATION * (v - u), (duals[0], duals[1])

    def objective(self, u: Map) -> Float[Array, " *n"]:
        cost = jnp.abs if self.l1 else jnp.square
        across, down = (
            m * cost(d - r) for d, r, m in zip(_differences(u), self.r, self.masks, strict=True)
        )
        return (self.weight * cost(u) + across + down).sum(axis=(-2, -1))

    def bound(self, u: Map, y: Pair) -> Float[Array, " *n"]:
        """The dual objective.

        For L1, y meets its constraint |D^T y| <= weight only in the limit. Any excess is charged
        at that pixel's |u|, which makes this Chambolle and Pock's partial gap over that box.
        """
        a, b = self.masks
        if self.l1:
            y = y[0].clip(-a, a), y[1].clip(-b, b)
            cost = jnp.abs(u) * jnp.maximum(jnp.abs(_transposed(y)) - self.weight, 0)
        else:
            squares = y[0] ** 2 / a.clip(1e-6) + y[1] ** 2 / b.clip(1e-6)
            cost = (squares + _transposed(y) ** 2 / self.weight) / 4
        return -(y[0] * self.r[0] + y[1] * self.r[1] + cost).sum(axis=(-2, -1))


def _shift(x: Map, axis: int, by: int) -> Map:
    padding = [(0, 0, 0)] * x.ndim
    padding[axis] = (by, -by, 0)
    return lax.pad(x, jnp.zeros((), x.dtype), padding)


def _differences(u: Map) -> Pair:
    """D u. The last column and the last row mean nothing, and are masked."""
    return _shift(u, -1, -1) - u, _shift(u, -2, -1) - u


def _transposed(y: Pair) -> Map:
    return _shift(y[0], -1, 1) - y[0] + _shift(y[1], -2, 1) - y[1]


def _like(flags: Bool[Array, " *n"], x: Array) -> Array:
    return flags.reshape(flags.shape + (1,) * (x.ndim - flags.ndim))
