"""A loss that is not convex may have no slope far from its targets. That is not convergence."""

FLAT = (
    "The loss is flat here: every row lies too far from the fit to pull on it. Raise problem.scale "
    "to about the square of a typical residual."
)


def is_flat(loss: float, slope: float, curvature: float, at_zero: float) -> bool:
    """Whether a point is no better than zero, and has a small gradient as no row has a slope.

    `loss` and `at_zero` are mean losses, `slope` is a mean size of ℓ′, and `curvature` bounds ℓ″.
    """
    return loss > 0.999 * at_zero > 0 and slope**2 < 1e-6 * curvature * at_zero
