"""The correlations that have a closed form, each written once, for arrays and tensors alike.

Each is ``polynomial(r) * exp(-r ** power)`` in ``r = rate * distance / lengthscale``. A product
kernel applies it to each input's gap, and a radial one to the distance between two points.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.polynomial import Polynomial
from torch import Tensor

from seqdesign.models._device import Values

# Numbers near underflow are many times slower to work with.
_MOST_DECAY, _MOST_IN_SINGLE = 300.0, 35.0
_LOG2_E = math.log2(math.e)


@dataclass(frozen=True)
class ClosedForm:
    """A Matérn correlation of smoothness ``nu``, or with infinity, their limit, the Gaussian.

    Attributes:
        terms: Those of the polynomial, the constant first.
    """

    nu: float
    terms: tuple[float, ...] = (1.0,)

    @property
    def power(self) -> int:
        return 2 if self.nu == math.inf else 1

    @property
    def rate(self) -> float:
        return math.sqrt(0.5 if self.nu == math.inf else 2 * self.nu)

    def polynomial(self, r: Values) -> Values:
        """A new array, or the number one."""
        return _horner(self.terms, r)

    def exponent(self, r: Values) -> Values:
        return r * r if self.power == 2 else r

    def elasticity(self, r: Values) -> Values:
        """The derivative of the log correlation in the log length scale."""
        if len(self.terms) == 1:
            return self.power * self.exponent(r)
        found = r * r
        found *= _horner(self._slope, r)
        found /= self.polynomial(r)
        return found

    def relative_slopes(self, r: Values) -> tuple[Values, Values]:
        """``k'(r) / (r k(r))`` and ``k''(r) / k(r)``, if ``k`` is smooth at zero."""
        if self.power == 2:
            return 0 * r - 2, 4 * r * r - 2
        below = self.polynomial(r)
        return -_horner(self._slope, r) / below, _horner(self._bend, r) / below

    def radial(self, squares: Values) -> Values:
        """The correlations at squared distances in length scales."""
        r, decay = self._radius(squares)
        return self.polynomial(r) * decay

    def radial_with_slope(self, squares: Values) -> tuple[Values, Values]:
        """`radial`, and minus twice its derivative in the squared distance."""
        r, decay = self._radius(squares)
        if len(self.terms) > 1:
            slope = _horner(tuple(2 * self.nu * term for term in self._slope), r)
        else:
            slope = 1.0 if self.power == 2 else 1 / r.clip(1e-6)
        return self.polynomial(r) * decay, slope * decay

    def _radius(self, squares: Values) -> tuple[Values, Values]:
        """``r``, unless nothing needs it, and the exponential factor."""
        if self.power == 2:
            return None, decayed(squares / 2)
        r = (2 * self.nu * squares).clip(1e-30, _MOST_DECAY**2) ** 0.5
        return r, decayed(r)

    @cached_property
    def _slope(self) -> tuple[float, ...]:
        """The polynomial of ``-k'(r) / r``."""
        own = Polynomial(self.terms)
        return tuple(map(float, (own - own.deriv()).coef[1:]))

    @cached_property
    def _bend(self) -> tuple[float, ...]:
        """The polynomial of ``k''(r)``."""
        own = Polynomial(self.terms)
        return tuple(map(float, (own - 2 * own.deriv() + own.deriv(2)).coef))


# From rough to smooth.
FAMILIES = {
    "exponential": ClosedForm(0.5),
    "matern32": ClosedForm(1.5, (1.0, 1.0)),
    "matern52": ClosedForm(2.5, (1.0, 1.0, 1 / 3)),
    "matern72": ClosedForm(3.5, (1.0, 1.0, 2 / 5, 1 / 15)),
    "gaussian": ClosedForm(math.inf),
}


def _horner(terms: tuple[float, ...], r: Values) -> Values:
    """A polynomial, in as few passes over ``r`` as each library allows."""
    *lower, last = terms
    if not lower:
        return last
    if not isinstance(r, Tensor):
        return np.polyval(terms[::-1], r)
    total = torch.rsub(r, lower.pop(), alpha=-last)
    for term in reversed(lower):
        total = torch.addcmul(r.new_tensor(term), total, r, out=None if r.requires_grad else total)
    return total


def decayed(exponents: Values) -> Values:
    """``exp(-exponents)``, kept from underflow. Powers of two are quicker on some processors."""
    most = _MOST_DECAY if exponents.itemsize > 4 else _MOST_IN_SINGLE
    if isinstance(exponents, Tensor):
        return (exponents * -_LOG2_E).clamp_min_(-most * _LOG2_E).exp2_()
    return np.exp(-exponents.clip(max=most))
