"""Kriging of up to hundreds of thousands of points, each predicted from its nearest runs."""

from seqdesign.models._vecchia._model import NOISE_KINDS, VecchiaKriging
from seqdesign.models._vecchia._radial import RADIAL_KERNELS

__all__ = ["NOISE_KINDS", "RADIAL_KERNELS", "VecchiaKriging"]
