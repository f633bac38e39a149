"""Polynomials in kernels, as their coefficients from the constant up."""

import numpy as np

from robust_pose_ros.core.arrays import Floats
from robust_pose_ros.core.compiled import kernel


@kernel
def add_product(total: Floats, first: Floats, second: Floats, sign: float) -> None:
    """Adds `sign` times the product to `total`. Terms that do not fit there must be zero."""
    for i in range(len(first)):
        for j in range(min(len(second), len(total) - i)):
            total[i + j] += sign * first[i] * second[j]


@kernel
def value_and_slope(polynomial: Floats, x: float) -> tuple[float, float]:
    value, slope = 0.0, 0.0
    for i in range(len(polynomial) - 1, -1, -1):
        value, slope = value * x + polynomial[i], slope * x + value
    return value, slope


@kernel
def real_roots(polynomial: Floats) -> Floats:
    """The real roots, rising. Each lies between two of the derivative's, found first."""
    degree, bound = len(polynomial) - 1, 0.0
    for i in range(degree):  # Fujiwara's, which holds for the derivatives too.
        bound = max(bound, 2.0 * abs(polynomial[i] / polynomial[degree]) ** (1.0 / (degree - i)))
    derivative, roots, count = np.empty(degree + 1), np.empty(degree + 1), 0
    for order in range(degree - 1, -1, -1):
        factor = 1.0
        for i in range(degree - order + 1):
            derivative[i] = factor * polynomial[i + order]
            factor *= (i + order + 1) / (i + 1)
        curve, low, found = derivative[: degree - order + 1], -bound, 0
        roots[count] = bound
        for turn in range(count + 1):
            high = roots[turn]
            if value_and_slope(curve, low)[0] * value_and_slope(curve, high)[0] < 0.0:
                roots[found] = _root_between(curve, low, high)
                found += 1
            low = high
        count = found
    return roots[:count]


@kernel
def _root_between(polynomial: Floats, low: float, high: float) -> float:
    """Newton's steps, and bisection where one would leave the bracket."""
    x, is_rising = _middle(low, high), value_and_slope(polynomial, low)[0] < 0.0
    for _ in range(100):
        value, slope = value_and_slope(polynomial, x)
        low, high = (x, high) if (value < 0.0) == is_rising else (low, x)
        step = value / slope
        if abs(step) < 1e-6 * abs(x):  # This last step squares the error.
            return x - step
        x = x - step if low < x - step < high else _middle(low, high)
    return x


@kernel
def _middle(low: float, high: float) -> float:
    """A point in the bracket, nearer its smaller end, as the other may be a loose bound."""
    return (low * (1.0 + abs(high)) + high * (1.0 + abs(low))) / (2.0 + abs(low) + abs(high))
