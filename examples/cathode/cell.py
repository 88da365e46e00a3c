"""A porous cathode against lithium metal, discharged fast in PyBaMM's Doyle-Fuller-Newman model.

The materials are those of PyBaMM's parameter set Xu2019 (NMC532). The microstructure gives the
cathode's porosity, its share of active material, its tortuosity and its particles' radius.
"""

import os

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"  # PyBaMM reads this as it is imported

import numpy as np
import pybamm

OPTIONS = {"working electrode": "positive", "transport efficiency": "tortuosity factor"}
RATE = 4  # full discharges an hour
THICKNESS = 100e-6  # m, of the cathode
OTHER_LAYERS = 75e-6  # m: the separator, the lithium and the foils, which take room too


def parameters(fraction_0, fraction_1, area_1, tortuosity_z):
    """PyBaMM's parameters for a cathode whose phase 0 is the pores, and 1 the active material."""
    values = pybamm.ParameterValues("Xu2019")
    face = values["Electrode height [m]"] * values["Electrode width [m]"]
    room = (
        values["Maximum concentration in positive electrode [mol.m-3]"]
        - values["Initial concentration in positive electrode [mol.m-3]"]
    )
    capacity = fraction_1 * THICKNESS * face * room * float(pybamm.constants.F.value) / 3600
    values.update(
        {
            "Positive electrode thickness [m]": THICKNESS,
            "Positive electrode porosity": fraction_0,
            "Positive electrode active material volume fraction": fraction_1,
            # Spheres of this radius have as much surface. The area is per micrometre.
            "Positive particle radius [m]": 3e-6 * fraction_1 / area_1,
            "Positive electrode tortuosity factor (electrolyte)": tortuosity_z,
            # These two follow Bruggeman's law, as they do in Xu2019.
            "Positive electrode tortuosity factor (electrode)": (1 - fraction_0) ** -0.5,
            "Separator tortuosity factor (electrolyte)": values["Separator porosity"] ** -0.5,
            "Nominal cell capacity [A.h]": capacity,
            "Current function [A]": RATE * capacity,
        }
    )
    return values


def discharge(values):
    """The energy that a litre of cell gives until its voltage reaches the cut-off, in Wh/L."""
    simulation = pybamm.Simulation(pybamm.lithium_ion.DFN(OPTIONS), parameter_values=values)
    solution = simulation.solve([0, 3600 / RATE])
    times = np.linspace(0, solution.t[-1], 200)
    watt_hours = (
        values["Current function [A]"] * np.trapezoid(solution["Voltage [V]"](times), times) / 3600
    )
    face = values["Electrode height [m]"] * values["Electrode width [m]"]
    return watt_hours / (1000 * face * (THICKNESS + OTHER_LAYERS))


def energy(fraction_0, fraction_1, area_1, tortuosity_z):
    """smo-pyro fills each argument with the solved property of that name."""
    return discharge(parameters(fraction_0, fraction_1, area_1, tortuosity_z))
