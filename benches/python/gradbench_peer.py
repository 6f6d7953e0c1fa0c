"""Times JAX on one GradBench problem, as array code in float64. The `gradbench` binary runs this.

Arguments: the problem's name, its sizes, and the lengths of the point, the data and Thalweg's
derivative, which arrive on standard input as little-endian doubles. It prints the seconds for the
first call, the least for a later one, and how far the two derivatives differ.
"""

import math
import os
import sys
from collections.abc import Callable
from time import perf_counter

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp, multigammaln

# From the parameters and the data to the derivative, laid out as Thalweg's is.
Derivative = Callable[[Array, Array], Array]


def gmm(d: int, k: int, n: int) -> Derivative:
    columns, rows = np.triu_indices(d, 1)

    def value(x: Array, data: Array) -> Array:
        alpha, means, logs, lower = jnp.split(x, [k, k + k * d, k + 2 * k * d])
        logs = logs.reshape(k, d)
        factors = jnp.exp(logs)[:, :, None] * jnp.eye(d)
        factors = factors.at[:, rows, columns].set(lower.reshape(k, -1))
        scaled = jnp.einsum(
            "kij,knj->kni", factors, data.reshape(n, d) - means.reshape(k, 1, d)
        )
        terms = (alpha + logs.sum(1))[:, None] - 0.5 * (scaled**2).sum(2)
        wishart = -(d + 1) * d * math.log(2) / 2 - multigammaln((d + 1) / 2, d)
        normalizer = n * (logsumexp(alpha) + d / 2 * math.log(math.tau))
        return (
            logsumexp(terms, 0).sum()
            - normalizer
            - 0.5 * (factors**2).sum()
            + k * wishart
        )

    return jax.grad(value)


def ba(cameras: int, points: int, observations: int) -> Derivative:
    def reprojection(v: Array, seen: Array) -> Array:
        rotation, p = v[:3], v[11:14] - v[3:6]
        square = rotation @ rotation
        angle = jnp.sqrt(jnp.where(square > 0, square, 1.0))
        axis, sin, cos = rotation / angle, jnp.sin(angle), jnp.cos(angle)
        turned = p * cos + jnp.cross(axis, p) * sin + axis * (axis @ p) * (1 - cos)
        p = jnp.where(square > 0, turned, p + jnp.cross(rotation, p))
        flat = p[:2] / p[2]
        r2 = flat @ flat
        return v[14] * (flat * (1 + v[9] * r2 + v[10] * r2**2) * v[6] + v[7:9] - seen)

    def jacobian(x: Array, data: Array) -> Array:
        cams, places, w = jnp.split(x, [11 * cameras, 11 * cameras + 3 * points])
        i = jnp.arange(observations)
        parts = [
            cams.reshape(-1, 11)[i % cameras],
            places.reshape(-1, 3)[i % points],
            w[:, None],
        ]
        blocks = jax.vmap(jax.jacrev(reprojection))(
            jnp.hstack(parts), data.reshape(-1, 2)
        )
        # The other axis's principal point has no effect.
        stored = np.delete(np.arange(30), [8, 22])
        return jnp.concatenate([blocks.reshape(-1, 30)[:, stored].ravel(), -2 * w])

    return jacobian


def lstm(layers: int, characters: int, b: int) -> Derivative:
    def value(x: Array, data: Array) -> Array:
        gates, ends = (
            x[: 8 * layers * b].reshape(layers, 2, 4, b),
            x[8 * layers * b :].reshape(3, b),
        )
        state, text = (
            data[: 2 * layers * b].reshape(layers, 2, b),
            data[2 * layers * b :].reshape(-1, b),
        )

        def step(state: Array, signal: Array) -> tuple[Array, Array]:
            after = []
            for (weight, bias), (hidden, cell) in zip(gates, state):
                z = jnp.stack([signal, hidden, signal, hidden]) * weight + bias
                forget, admit, emit = jax.nn.sigmoid(z[:3])
                cell = cell * forget + admit * jnp.tanh(z[3])
                signal = emit * jnp.tanh(cell)
                after.append(jnp.stack([signal, cell]))
            return jnp.stack(after), signal

        y = jax.lax.scan(step, state, text[:-1] * ends[0])[1] * ends[1] + ends[2]
        return -(text[1:] * (y - jnp.log(jnp.exp(y).sum(1, keepdims=True) + 2))).mean()

    return jax.grad(value)


def llsq(n: int, m: int) -> Derivative:
    def value(x: Array, _: Array) -> Array:
        t = jnp.linspace(-1.0, 1.0, n)
        return 0.5 * ((jnp.sign(t) - jnp.polyval(x[::-1], t)) ** 2).sum()

    return jax.grad(value)


def lse(n: int) -> Derivative:
    return jax.grad(lambda x, _: jnp.log(jnp.exp(x - x.max()).sum()) + x.max())


def ode(n: int, steps: int, sums: bool = False) -> Derivative:
    h = 2 / steps

    def value(x: Array, _: Array) -> Array:
        def slope(y: Array) -> Array:
            return x * jnp.concatenate([jnp.ones(1), y[:-1]])

        def step(y: Array, _: None) -> tuple[Array, None]:
            k1 = slope(y)
            k2 = slope(y + h / 2 * k1)
            k3 = slope(y + h / 2 * k2)
            return y + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(y + h * k3)), None

        y = jax.lax.scan(step, jnp.zeros(n), length=steps)[0]
        return y.sum() if sums else y[-1]

    return jax.grad(value)


def kmeans(k: int, n: int, d: int) -> Derivative:
    def value(x: Array, data: Array) -> Array:
        centres, points = x.reshape(k, d), data.reshape(n, d)
        distances = (
            (points**2).sum(1)[:, None] - 2 * points @ centres.T + (centres**2).sum(1)
        )
        return distances.min(1).sum()

    def direction(x: Array, data: Array) -> Array:
        slope, diagonal = jax.jvp(
            lambda x: jax.grad(value)(x, data), (x,), (jnp.ones_like(x),)
        )
        return slope / diagonal

    return direction


def gp(n: int) -> Derivative:
    def value(p: Array, data: Array) -> Array:
        t, y = data[:n], data[n:]
        signal = p[0] ** 2 * jnp.exp(-0.5 * ((t[:, None] - t) / p[1]) ** 2)
        factor = jnp.linalg.cholesky(signal + p[2] ** 2 * jnp.eye(n))
        z = jax.scipy.linalg.solve_triangular(factor, y, lower=True)
        return z @ z + 2 * jnp.log(jnp.diag(factor)).sum()

    return jax.grad(value)


PROBLEMS: dict[str, Callable[..., Derivative]] = {
    "gmm": gmm,
    "ba": ba,
    "lstm": lstm,
    "llsq": llsq,
    "lse": lse,
    "ode": ode,
    "ode-sum": lambda n, steps: ode(n, steps, sums=True),
    "kmeans": kmeans,
    "gp": gp,
}


def seconds(action: Callable[[], object]) -> float:
    start = perf_counter()
    jax.block_until_ready(action())
    return perf_counter() - start


def main() -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.environ["XLA_FLAGS"] = (
        "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    )
    jax.config.update("jax_enable_x64", True)
    name, sizes, *lengths = sys.argv[1:]
    numbers = np.frombuffer(sys.stdin.buffer.read(), "<f8")
    x, data, theirs = map(
        jnp.asarray, np.split(numbers, np.cumsum(list(map(int, lengths)))[:-1])
    )
    jax.jit(jnp.sin)(1.0)  # Starting the compiler is not charged.
    derivative = jax.jit(PROBLEMS[name](*map(int, sizes.split(","))))
    first = seconds(lambda: derivative(x, data))
    later: list[float] = []
    while len(later) < 3 or (len(later) < 100 and sum(later) < 0.7):
        later.append(seconds(lambda: derivative(x, data)))
    ours = np.asarray(derivative(x, data))
    difference = np.abs(ours - np.asarray(theirs)).max() / np.abs(ours).max()
    print(first, min(later), difference)


if __name__ == "__main__":
    main()
