"""A model in each peer's terms."""

from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np
import pydiffsol as ds
from models import LN10, Model, is_spatial


class Text:
    """An expression in DiffSL, which is diffsol's language."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __neg__(self) -> "Text":
        return Text(f"(-{self.text})")

    def __pow__(self, other: Any) -> "Text":
        return Text(f"pow({self.text}, {text(other)})")


def text(x: Any) -> str:
    return x.text if isinstance(x, Text) else f"({float(x)!r})"


for method, sign in {"add": "+", "sub": "-", "mul": "*", "truediv": "/"}.items():
    setattr(
        Text, f"__{method}__", lambda a, b, s=sign: Text(f"({text(a)} {s} {text(b)})")
    )
    setattr(
        Text, f"__r{method}__", lambda a, b, s=sign: Text(f"({text(b)} {s} {text(a)})")
    )

FUNCTIONS = SimpleNamespace(
    exp=lambda x: Text(f"exp({x.text})"), tanh=lambda x: Text(f"tanh({x.text})")
)


def spatial_code(name: str, model: Model) -> str:
    """The Brusselator by sparse matrices, with all of u before all of v."""
    start = model.start(None)
    n, cells, is_field = len(start), len(start) // 2, name.startswith("field")
    c, last = (cells + 1) ** 2, cells - 1
    inputs = f"(2:{len(model.x)}): b = 1" if is_field else "p2 = 1"
    return f"""in_i {{ p0 = 1, p1 = 1, {inputs} }}
        L_ij {{ (0..{last}, 1..{cells}): 1, (0..{cells}, 0..{cells}): -2,
                (1..{cells}, 0..{last}): 1 }}
        w_i {{ (0:1): 1, (1:{last}): 0, ({last}:{cells}): 1 }}
        s_i {{ {", ".join(map(text, start[::2]))} }}
        u_i {{ (0:{cells}): a = s_i, ({cells}:{n}): v = 3 }}
        la_i {{ L_ij * a_j }} lv_i {{ L_ij * v_j }}
        r_i {{ (a_i * v_i - {"b_i" if is_field else "p2"}) * a_i }}
        F_i {{ p0 + r_i - a_i + p1 * {c} * (la_i + w_i), p1 * {c} * (lv_i + 3 * w_i) - r_i }}"""


def diffsol(name: str, model: Model, method: str) -> tuple[Any, Any, Any, Any]:
    """The solver; and in CasADi's symbols its states, the parameters and the residuals."""
    p = [Text(f"p{i}") for i in range(len(model.x))]
    start = model.start(p)
    n, order = len(start), list(range(len(start)))
    if is_spatial(name):
        code, matrix = spatial_code(name, model), ds.faer_sparse
        order = np.argsort(np.r_[0:n:2, 1:n:2]).tolist()
    else:
        rate = model.rate(Text("t"), [Text(f"y{i}") for i in range(n)], p, FUNCTIONS)
        inputs = ", ".join(f"{parameter.text} = 1" for parameter in p)
        states = ", ".join(f"y{i} = {text(y)}" for i, y in enumerate(start))
        code = f"in_i {{ {inputs} }} u_i {{ {states} }} F_i {{ {', '.join(map(text, rate))} }}"
        matrix = ds.nalgebra_dense
    ode = ds.Ode(code, matrix_type=matrix, ode_solver=getattr(ds, method))
    ys, q = ca.SX.sym("Y", n, len(model.times)), ca.SX.sym("p", len(p))
    residuals = model.residuals([ys[order, k] for k in range(len(model.times))], q, ca)
    return ode, ys, q, ca.vertcat(*residuals)


def cvodes(model: Model, tolerance: float, mode: str) -> Any:
    """x ↦ the gradient."""
    count = len(model.x)
    p, t, x = ca.SX.sym("p", count), ca.SX.sym("t"), ca.MX.sym("x", count)
    y0 = ca.SX(ca.vertcat(*model.start(p)))
    y, q = ca.SX.sym("y", y0.numel()), ca.exp(LN10 * x) if model.log else x
    options = {
        "reltol": tolerance,
        "abstol": tolerance * model.floor,
        "max_num_steps": 200_000,
        "steps_per_checkpoint": 5000,
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    equations = {"x": y, "p": p, "t": t, "ode": ca.vertcat(*model.rate(t, y, p, ca))}
    integrator = ca.integrator(
        "I", "cvodes", equations, 0, list(model.times[1:]), options
    )
    start = ca.Function("start", [p], [y0])(q)
    ys = ca.SX.sym("Y", y0.numel(), len(model.times))
    residuals = model.residuals([ys[:, k] for k in range(len(model.times))], p, ca)
    loss = ca.Function("loss", [ys, p], [0.5 * ca.sumsqr(ca.vertcat(*residuals))])
    value = loss(ca.horzcat(start, integrator(x0=start, p=q)["xf"]), q)
    forward = mode == "forward"
    gradient = (
        ca.jtimes(value, x, ca.DM.eye(count)).T if forward else ca.gradient(value, x)
    )
    return ca.Function("gradient", [x], [gradient])
