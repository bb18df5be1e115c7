"""An error model written as a finite sum of normal densities, for the filter in `kernels`.

An error with stated variance V has the density ∫ N(0, αV) p(α) dα. The trapezoid rule turns that
into Σₖ wₖ N(0, αₖV). Each αₖ is called a scale, and is one column of a table, in rising order.

The filter takes the columns in blocks, one to a vector lane, and a small residual needs only the
first few blocks. So every block has a second form, for when it is the last one used. That ends with
a tail: one scale and weight that stand for its last column and all later ones.
"""

import math

from quasarmix.core.arrays import Floats
from quasarmix.core.compiled.jit import inlined, part
from quasarmix.core.compiled.lanes import WIDTH, Lanes, load

# The rows of a table of scales.
_ALPHA = 0
_LOG_WEIGHT = 1
_FINAL_ALPHA = 2
_FINAL_LOG_WEIGHT = 3
# The largest r²/V for which the columns up to this one suffice.
_REACH = 4
SCALE_ROWS = 5

# Student's t. Scales below 1 are kept until ln w is this far below its peak, and this many scales
# are kept beyond the one that suits a residual best. Both are multiplied by the fineness.
_LOG_WEIGHT_RANGE = 9.0
_SCALES_BEYOND_RESIDUAL = 3

# Laplace. The first two are in the variable u of `fill_laplace_scales`.
_LAPLACE_SPACING = 0.7
_LAPLACE_MARGIN = 3.5
_MOST_LAPLACE_SCALES = 4000.0


@inlined
def blocks_needed(scales: Floats, squared_residual: float) -> int:
    """Return how many blocks a residual needs. `squared_residual` is r²/V."""
    end = WIDTH
    while end < scales.shape[1] and scales[_REACH, end - 1] < squared_residual:
        end += WIDTH
    return end // WIDTH


@inlined
def scales_of_block(scales: Floats, block: int, blocks: int) -> tuple[Lanes, Lanes]:
    """Return α and ln w of one of the first `blocks` blocks."""
    if block == blocks - 1:
        return load(scales[_FINAL_ALPHA], block), load(scales[_FINAL_LOG_WEIGHT], block)
    return load(scales[_ALPHA], block), load(scales[_LOG_WEIGHT], block)


@inlined
def _set_scale(scales: Floats, column: int, alpha: float, log_weight: float) -> None:
    """Put a scale in both forms of its block."""
    scales[_ALPHA, column] = alpha
    scales[_LOG_WEIGHT, column] = log_weight
    scales[_FINAL_ALPHA, column] = alpha
    scales[_FINAL_LOG_WEIGHT, column] = log_weight


@inlined
def _log_add_exp(first: float, second: float) -> float:
    """Return ln(exp(first) + exp(second)), without overflow."""
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@part
def fill_gaussian_scales(scales: Floats, theta: float, alpha: float) -> None:
    """Tabulate p(α) = (1 − θ) δ(α − 1) + θ δ(α − `alpha`). The rest of the block has no weight."""
    for column in range(WIDTH):
        if column == 0:
            log_weight = math.log1p(-theta)
        else:
            log_weight = math.log(theta) if column == 1 else -math.inf
        _set_scale(scales, column, alpha if column else 1.0, log_weight)


@part
def student_spacing(nu: float, fineness: float) -> float:
    """Return the step in ln α, h = 2π / (fineness √(28 + 8ν)).

    At fineness 1, the trapezoid rule then gives the t density to one part in 10³.
    """
    return 2.0 * math.pi / (fineness * math.sqrt(28.0 + 8.0 * nu))


@part
def _student_scales_below_one(nu: float, fineness: float) -> int:
    """Return how many steps below α = 1 still have a weight that matters.

    At k steps of h below it, ln w has fallen by (ν/2) (exp(kh) − 1 − kh).
    """
    spacing = student_spacing(nu, fineness)
    steps = 1
    while 0.5 * nu * (math.expm1(steps * spacing) - steps * spacing) < _LOG_WEIGHT_RANGE * fineness:
        steps += 1
    return steps - 1


@part
def student_blocks(nu: float, fineness: float, squared_residual: float) -> int:
    """Return how many blocks a residual needs before a tail can replace the rest.

    `squared_residual` is r²/V. The scales that matter most to it are near α = 1 + r²/(νV).
    """
    steps_to_residual = math.log(1.0 + squared_residual / nu) / student_spacing(nu, fineness)
    above_one = int(steps_to_residual + _SCALES_BEYOND_RESIDUAL * fineness)
    return (_student_scales_below_one(nu, fineness) + above_one) // WIDTH + 1


@part
def fill_student_scales(scales: Floats, theta: float, nu: float, fineness: float) -> None:
    """Tabulate p(α) = (1 − θ) δ(α − 1) + θ IG(α; ν/2, ν/2) at equal steps of ln α.

    The inverse gamma density IG gives ln w = −(ν/2) (ln α + 1/α − 1) + constant.

    A tail keeps the mass Σ w and the height Σ w/√α of the scales it replaces, so its α is
    (mass / height)². Nothing else matters about scales that are far larger than the residual.
    """
    spacing = student_spacing(nu, fineness)
    column_of_one = _student_scales_below_one(nu, fineness)
    half_nu = 0.5 * nu
    last = scales.shape[1] - 1

    table_mass = 0.0
    for column in range(last + 1):
        log_alpha = (column - column_of_one) * spacing
        log_weight = -half_nu * (log_alpha + math.expm1(-log_alpha))
        scales[_ALPHA, column] = math.exp(log_alpha)
        scales[_LOG_WEIGHT, column] = log_weight
        table_mass += math.exp(log_weight)

    # Beyond the last column, the weights are a geometric series.
    log_mass = log_weight - math.log(math.expm1(half_nu * spacing))
    log_height = log_weight - math.log(math.expm1((half_nu + 0.5) * spacing)) - 0.5 * log_alpha
    log_normaliser = math.log(theta / (table_mass + math.exp(log_mass)))
    log_mass += log_normaliser
    log_height += log_normaliser

    # Going backwards, each column joins the tail of the one after it.
    for column in range(last, -1, -1):
        log_weight = scales[_LOG_WEIGHT, column] + log_normaliser
        if column == column_of_one:
            log_weight = _log_add_exp(log_weight, math.log1p(-theta))
        log_mass = _log_add_exp(log_mass, log_weight)
        log_height = _log_add_exp(log_height, log_weight - 0.5 * (column - column_of_one) * spacing)
        _set_scale(scales, column, scales[_ALPHA, column], log_weight)
        if column % WIDTH == WIDTH - 1:
            scales[_FINAL_LOG_WEIGHT, column] = log_mass
            scales[_FINAL_ALPHA, column] = math.exp(2.0 * (log_mass - log_height))
            # This reverses `student_blocks`.
            steps_to_residual = column + 1 - column_of_one - _SCALES_BEYOND_RESIDUAL * fineness
            scales[_REACH, column] = nu * math.expm1(steps_to_residual * spacing)


@part
def laplace_blocks(mean: float, fineness: float, squared_residual: float) -> int:
    """Return the number of blocks beyond which no scale matters to a residual.

    `squared_residual` is r²/V. The scales that matter most are near u = (2r² / (V mean))^¼.
    """
    range_of_u = (2.0 * squared_residual / mean) ** 0.25 + 2.0 * (_LAPLACE_MARGIN + fineness)
    return int(min(range_of_u * fineness / _LAPLACE_SPACING, _MOST_LAPLACE_SCALES)) // WIDTH + 1


@part
def fill_laplace_scales(scales: Floats, theta: float, mean: float, fineness: float) -> None:
    """Tabulate p(α) = (1 − θ) δ(α − 1) + θ Exponential(α; mean), at equal steps h of u.

    u is defined by s = √(2α/mean) = ln(1 + eᵘ), so that w = θ h s exp(−s²/2) / (1 + e⁻ᵘ). The
    range of u that matters is then about equally wide for a residual of any size.

    The first column is α = 1. The weights fall so fast that no block needs a tail.
    """
    spacing = _LAPLACE_SPACING / fineness
    for column in range(scales.shape[1]):
        if column == 0:
            _set_scale(scales, column, 1.0, math.log1p(-theta))
            continue
        u = (column - 1) * spacing - _LAPLACE_MARGIN - fineness
        s = _log_add_exp(0.0, u)
        log_weight = math.log(theta * spacing * s) - 0.5 * s * s - _log_add_exp(0.0, -u)
        _set_scale(scales, column, 0.5 * mean * s * s, log_weight)
        # This reverses `laplace_blocks`.
        u_of_residual = (column + 1) * spacing - 2.0 * (_LAPLACE_MARGIN + fineness)
        scales[_REACH, column] = 0.5 * mean * max(u_of_residual, 0.0) ** 4.0
