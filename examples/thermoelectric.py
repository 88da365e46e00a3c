"""A linear problem of your own, in UFL: coupled flow of charge and heat.

Run it with `python examples/thermoelectric.py`. The form is all that the solvers need.
"""

import numpy as np
from ufl import grad, inner

from smo_pyro import Homogenizer, LinearProblem

TEMPERATURE = 300.0  # K
ELECTRICAL = np.array([1.0e5, 2.0e4])  # S/m
SEEBECK = np.array([1.0e-4, 2.5e-4])  # V/K
THERMAL = np.array([2.5, 0.8])  # W/(m K), with no current


def dissipation(u, v, electrical, coupling, thermal):
    """u[0] is the voltage and u[1] the temperature. Onsager's relation makes this symmetric."""
    return (
        electrical * inner(grad(u[0]), grad(v[0]))
        + coupling * (inner(grad(u[0]), grad(v[1])) + inner(grad(u[1]), grad(v[0])))
        + thermal * inner(grad(u[1]), grad(v[1]))
    )


problem = LinearProblem(
    dissipation,
    coefficients={
        "electrical": ELECTRICAL,
        "coupling": ELECTRICAL * SEEBECK,
        "thermal": THERMAL / TEMPERATURE + ELECTRICAL * SEEBECK**2,
    },
    symbol="L",
    unknown=("e", "t"),
    isotropic=True,
)
properties = {  # along x
    "seebeck": "Le1t1 / Le1e1",
    "figure_of_merit": "Le1t1**2 / (Le1e1 * Lt1t1 - Le1t1**2)",
}

if __name__ == "__main__":
    images = np.random.default_rng(0).integers(2, size=(3, 32, 32))
    for solver in ("batched", "petsc"):
        homogenizer = Homogenizer([problem], properties, solver=solver)
        for seebeck, merit in homogenizer(images)[:, -2:]:
            print(f"{solver:8} Seebeck coefficient {1e6 * seebeck:.3f} uV/K, ZT {merit:.5f}")
