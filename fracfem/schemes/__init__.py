"""The discrete Caputo derivative: time grids, kernels, histories and the registry."""

from fracfem.schemes.alikhanov import FastAlikhanov
from fracfem.schemes.integrals import cell_integrals
from fracfem.schemes.l1 import FastL1

__all__ = ["FastAlikhanov", "FastL1", "cell_integrals"]
