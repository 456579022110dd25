"""What the commands' documents say of a box of particles."""

from typing import Any

import numpy as np

from jaxmc.mcmc.parameters import varied_in
from jaxmc.particles import Fluid
from jaxmc.particles.fluid import room_of


def facts_of(fluid: Fluid) -> dict[str, Any]:
    """`sides` is None where they change, or differ between the results."""
    is_one_box = fluid.length is not None and "length" not in getattr(
        varied_in(fluid), "arrays", ()
    )
    return {
        "box": {
            "dimensions": fluid.dimensions,
            "sides": [float(f"{x:.7g}") for x in fluid.sides] if is_one_box else None,
            "particles": fluid.particles and int(np.sum(fluid.particles)),
            "capacity": fluid.capacity,
            "cells": room_of(fluid).grid,
        }
    }
