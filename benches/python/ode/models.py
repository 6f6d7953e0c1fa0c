"""The benchmark's models, written once for CasADi, JAX and DiffSL.

They are those of `benches/src/bin/ode/models.rs`. `m` supplies exp, log, sqrt and tanh.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

SHARED = Path("../shared/ode")
LN2, LN10 = float(np.log(2)), float(np.log(10))
HALF_LN_TAU = float(0.5 * np.log(2 * np.pi))


@dataclass
class Model:
    """An ODE with the objective ½‖residuals‖² + offset, in x = log₁₀ p if `log`."""

    x: Any
    times: Any
    start: Callable[[Any], list]
    rate: Callable[[Any, Any, Any, Any], list]
    residuals: Callable[[Any, Any, Any], list]
    offset: float = 0.0
    floor: float = 1e-2
    log: bool = True
    bounds: tuple = (0.0, np.inf)


def scaled(scales: list[float]) -> Callable[[Any, Any, Any], list]:
    return lambda states, p, m: [
        y[i] / s for y in states[1:] for i, s in enumerate(scales)
    ]


def noise(count: int, sigma: Any, m: Any) -> Any:
    return m.sqrt(count * (2 * m.log(sigma) + 25))


def petab(name: str, shift: float) -> tuple[Any, list[float], list[tuple], tuple]:
    data = np.loadtxt(SHARED / f"data/{name}.tsv")
    lower, upper, nominal = np.log10(np.loadtxt(SHARED / f"data/{name}.par.tsv")).T
    times = sorted({0.0, *data[:, 1]})
    rows = [(int(o), times.index(t), float(z), float(s)) for o, t, z, s in data]
    return (
        nominal + shift * np.sin(np.arange(len(nominal)) + 1),
        times,
        rows,
        (lower, upper),
    )


def boehm() -> Model:
    x, times, rows, bounds = petab("boehm", 0.02)

    def rate(t: Any, y: Any, p: Any, m: Any) -> list:
        k, ratio = 1.25e-7 * p[5] * m.exp(-p[0] * t), 0.45 / 1.4
        bind = [k * y[0] * y[0], k * y[0] * y[1], k * y[1] * y[1]]
        enter = [p[4] * y[2], p[3] * y[3], p[4] * y[4]]
        leave = [p[2] * y[5], p[1] * y[6], p[2] * y[7]]
        free = [
            ratio * (2 * leave[i] + leave[1]) - 2 * bind[i] - bind[1] for i in (0, 2)
        ]
        bound = [bind[i] - enter[i] for i in range(3)]
        return free + bound + [enter[i] / ratio - leave[i] for i in range(3)]

    def seen(y: Any, which: int) -> Any:
        pa, pb = y[3] + 0.214 * y[2], y[3] + 1.786 * y[4]
        a, b = pa + 0.107 * y[0], pb + 0.893 * y[1]
        return 100 * [pa / a, pb / b, a / (a + b)][which]

    def residuals(states: Any, p: Any, m: Any) -> list:
        misfits = [(seen(states[k], o) - z) / p[6 + o] for o, k, z, _ in rows]
        return misfits + [noise(16, p[i], m) for i in (6, 7, 8)]

    start = [207.6 * 0.693, 207.6 * 0.307] + [0.0] * 6
    offset = 48 * (HALF_LN_TAU - 12.5)
    return Model(x, times, lambda p: start, rate, residuals, offset, bounds=bounds)


def crauste() -> Model:
    x, times, rows, _ = petab("crauste", -0.02)

    def rate(t: Any, y: Any, p: Any, m: Any) -> list:
        naive, early, late, germ = y[0], y[1], y[2], y[4]
        primed = p[2] * naive * germ
        return [
            -p[6] * naive - primed,
            primed + early * (p[10] * germ - p[3] * early - p[0]),
            p[0] * early - late * (p[5] * late + p[4] * early + p[1]),
            p[1] * late,
            germ * (p[11] * germ - p[8] * early - p[9] * late - p[7]),
        ]

    def residuals(states: Any, p: Any, m: Any) -> list:
        return [(states[k][o] - z) / sigma for o, k, z, sigma in rows]

    offset = sum(HALF_LN_TAU + np.log(row[3]) for row in rows)
    return Model(
        x, times, lambda p: [8090.0, 0.0, 0.0, 0.0, 1.0], rate, residuals, offset
    )


def elowitz() -> Model:
    x, times, rows, bounds = petab("elowitz", 0.02)

    def rate(t: Any, y: Any, p: Any, m: Any) -> list:
        made = [
            60 * (p[20] + (p[19] - p[20]) / (1 + (y[i] / p[0]) ** p[12]))
            for i in range(3)
        ]
        return [
            *[p[2] * y[4 + i] / p[15] - LN2 * y[i] / p[17] for i in range(3)],
            p[3] * y[7] / p[16] - LN2 * y[3] / p[18] + made[0],
            *[made[(i + 2) % 3] - LN2 * y[4 + i] / p[15] for i in range(3)],
            -LN2 * y[7] / p[16],
        ]

    def residuals(states: Any, p: Any, m: Any) -> list:
        logs = [m.log((p[1] + p[13] * states[k][3]) / z) for _, k, z, _ in rows]
        return [value / LN10 / p[14] for value in logs] + [noise(58, p[14], m)]

    def start(p: Any) -> list:
        return [p[i] for i in (7, 9, 11, 4, 6, 8, 10, 5)]

    offset = sum(HALF_LN_TAU - 12.5 + np.log(row[2] * LN10) for row in rows)
    return Model(x, times, start, rate, residuals, offset, 1e-6, bounds=bounds)


def cops(name: str) -> Model:
    """Its `x` is the published start."""
    data = np.loadtxt(SHARED / f"data/{name}.tsv")
    n, times = data.shape[1] - 1, sorted({0.0, *data[:, 0]})

    def rate(t: Any, y: Any, p: Any, m: Any) -> list:
        if name == "pinene":
            net = p[3] * y[2] - p[4] * y[4]
            third = p[1] * y[0] - p[2] * y[2] - net
            return [-(p[0] + p[1]) * y[0], p[0] * y[0], third, p[2] * y[2], net]
        if name == "gasoil":
            return [-(p[0] + p[2]) * y[0] * y[0], p[0] * y[0] * y[0] - p[1] * y[1]]
        q = p[0] * y[0] / ((p[1] + p[4]) * y[0] + y[1])
        return [
            q * y[1] - (2 * p[1] + p[2] + p[3]) * y[0],
            q * (p[1] * y[0] - y[1]) + p[2] * y[0],
            q * (y[1] + p[4] * y[0]) + p[3] * y[0],
        ]

    def residuals(states: Any, p: Any, m: Any) -> list:
        return [
            states[times.index(r[0])][i] - float(r[1 + i])
            for r in data
            for i in range(n)
        ]

    x = {"pinene": np.zeros(5), "gasoil": np.zeros(3), "methanol": np.ones(5)}[name]
    start = [100.0 if name == "pinene" else 1.0] + [0.0] * (n - 1)
    return Model(x, times, lambda p: start, rate, residuals, log=False)


def hires() -> Model:
    def rate(t: Any, y: Any, p: Any, m: Any) -> list:
        bound = p[6] * y[5] * y[7]
        net = bound - (p[1] + p[7] + p[8]) * y[6]
        return [
            p[1] * y[1] + p[5] * y[2] + p[9] - p[0] * y[0],
            p[0] * y[0] - (p[1] + p[2]) * y[1],
            p[1] * y[3] + p[4] * y[4] - (p[5] + p[0]) * y[2],
            p[2] * y[1] + p[0] * y[2] - (p[1] + p[3]) * y[3],
            p[1] * (y[5] + y[6]) - (p[4] + p[0]) * y[4],
            p[3] * y[3] + p[0] * y[4] - p[1] * y[5] + p[7] * y[6] - bound,
            net,
            -net,
        ]

    x = np.log10([1.71, 0.43, 8.32, 0.69, 0.035, 8.32, 280, 0.69, 0.69, 0.0007])
    start = [1.0] + [0.0] * 6 + [0.0057]
    return Model(
        x,
        np.linspace(0, 321.8122, 9),
        lambda p: start,
        rate,
        scaled([1] * 8),
        floor=1e-4,
    )


def vdp() -> Model:
    def rate(t: Any, y: Any, p: Any, m: Any) -> list:
        return [y[1], p[0] * (1 - y[0] * y[0]) * y[1] - y[0]]

    times = np.linspace(0, 2000, 9)
    return Model(
        np.log10([1000, 2]), times, lambda p: [p[1], 0.0], rate, scaled([1, 1])
    )


def orego() -> Model:
    def rate(t: Any, y: Any, p: Any, m: Any) -> list:
        first = p[0] * (y[1] + y[0] * (1 - p[1] * y[0] - y[1]))
        return [first, (y[2] - (1 + y[0]) * y[1]) / p[0], p[2] * (y[0] - y[2])]

    x, times = np.log10([77.27, 8.375e-6, 0.161]), np.linspace(0, 360, 13)
    return Model(x, times, lambda p: [1.0, 2.0, 3.0], rate, scaled([1, 1e3, 1e4]))


def rober() -> Model:
    def rate(t: Any, y: Any, p: Any, m: Any) -> list:
        back, pair = p[1] * y[1] * y[2] - p[0] * y[0], p[2] * y[1] * y[1]
        return [back, -back - pair, pair]

    x, times = np.log10([0.04, 1e4, 3e7]), [0, 0.4, 4, 40, 400, 4e3, 4e4, 4e5]
    return Model(
        x, times, lambda p: [1.0, 0.0, 0.0], rate, scaled([1, 1e-4, 1]), floor=1e-6
    )


REACTIONS = """1>2 3:0.35, 2 4>1:26.6, 5 2>1 6:12300, 7>5 5 8:8.6e-4, 7>8:8.2e-4, 7 6>5 8:15000,
    9>5 8 10:1.3e-4, 9 6>11:24000, 11 2>1 10 12:16500, 11 1>13:9000, 13>1 11:0.022,
    10 2>1 14:12000, 14>5 7:1.88, 1 6>15:16300, 3>4:4.8e6, 4>16:3.5e-4, 4>3:0.0175, 16>6 6:1e8,
    16>3:4.44e11, 17 6>5 18:1240, 19>2:2.1, 19>1 3:5.78, 1 4>19:0.0474, 19 1>20:1780,
    20>1 19:3.12"""


def pollu() -> Model:
    reactions = [reaction.split(":") for reaction in REACTIONS.split(",")]
    sides = [
        [[int(i) - 1 for i in side.split()] for side in r.split(">")]
        for r, _ in reactions
    ]

    def rate(t: Any, y: Any, p: Any, m: Any) -> list:
        out: list = [0.0] * 20
        for j, (used, made) in enumerate(sides):
            flow = p[j]
            for i in used:
                flow = flow * y[i]
            for i in used:
                out[i] = out[i] - flow
            for i in made:
                out[i] = out[i] + flow
        return out

    given = {1: 0.2, 3: 0.04, 6: 0.1, 7: 0.3, 8: 0.01, 16: 0.007}
    x, start = (
        np.log10([float(k) for _, k in reactions]),
        [given.get(i, 0.0) for i in range(20)],
    )
    return Model(
        x, np.linspace(0, 60, 7), lambda p: start, rate, scaled([0.1] * 20), floor=1e-4
    )


SPIRAL_TIMES = np.linspace(0, 6, 31)
SPIRAL = (
    2 * np.exp(-0.1 * SPIRAL_TIMES) * [np.cos(SPIRAL_TIMES), np.sin(SPIRAL_TIMES)]
).T


def node() -> Model:
    def rate(t: Any, y: Any, p: Any, m: Any) -> list:
        hidden = [
            m.tanh(p[j] + p[j + 1] * y[0] + p[j + 2] * y[1]) for j in range(0, 250, 5)
        ]
        return [
            p[250 + i] + sum(p[5 * j + 3 + i] * hidden[j] for j in range(50))
            for i in (0, 1)
        ]

    def residuals(states: Any, p: Any, m: Any) -> list:
        return [states[k][i] - SPIRAL[k, i] for k in range(1, 31) for i in (0, 1)]

    x = 0.3 * np.sin(np.arange(1.0, 253) ** 2)
    return Model(x, SPIRAL_TIMES, lambda p: [2.0, 0.0], rate, residuals, log=False)


def brusselator(cells: int, field: bool) -> Model:
    def rate(t: Any, y: Any, p: Any, m: Any) -> list:
        c, out = p[1] * (cells + 1) ** 2, []
        z = [1.0, 3.0] + [y[i] for i in range(2 * cells)] + [1.0, 3.0]
        for i in range(cells):
            u, v = z[2 * i + 2], z[2 * i + 3]
            turn = (u * v - p[2 + i * field]) * u
            out.append(p[0] + turn - u + c * (z[2 * i] + z[2 * i + 4] - 2 * u))
            out.append(c * (z[2 * i + 1] + z[2 * i + 5] - 2 * v) - turn)
        return out

    angles = 2 * np.pi * np.arange(1, cells + 1) / (cells + 1)
    start = [value for angle in angles for value in (1 + float(np.sin(angle)), 3.0)]
    x = np.log10([1, 0.02] + [3] * (cells if field else 1))
    return Model(
        x,
        np.linspace(0, 10, 11),
        lambda p: start,
        rate,
        scaled([cells**0.5] * 2 * cells),
    )


def is_spatial(name: str) -> bool:
    return name.startswith(("bruss", "field"))


def load(name: str) -> Model:
    if is_spatial(name):
        return brusselator(int(name[5:]) // 2, name.startswith("field"))
    small = [boehm, crauste, elowitz, hires, vdp, orego, rober, pollu, node]
    return next((build() for build in small if build.__name__ == name), None) or cops(
        name
    )
