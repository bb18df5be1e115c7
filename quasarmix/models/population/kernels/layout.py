"""The positions in the small arrays that the kernels and their callers share.

A table holds one light curve's ln likelihood, less its maximum. It has a row for each ln τ and a
column for each ln amplitude, both evenly spaced. The amplitude is the rms change of the curve over
a fixed lag, which the data measure well whatever τ is:

    ln amplitude = ln σ + ½ ln[τ (1 − exp(−lag/τ))]
"""

# A box gives the extent of a table, and the lag in days. Archives store boxes in this order.
FIRST_LN_TAU = 0
LAST_LN_TAU = 1
FIRST_LN_AMPLITUDE = 2
LAST_LN_AMPLITUDE = 3
LAG = 4

# A pair of values, or an axis of length two.
LN_SIGMA = 0
LN_TAU = 1

# A normal is a bivariate normal density of ln σ and ln τ.
SIGMA_MEAN = 0
TAU_MEAN = 1
SIGMA_VARIANCE = 2
COVARIANCE = 3
TAU_VARIANCE = 4
NORMAL_SIZE = 5
MEANS = slice(SIGMA_MEAN, TAU_MEAN + 1)
VARIANCES = [SIGMA_VARIANCE, TAU_VARIANCE]
COVARIANCE_ENTRIES = slice(SIGMA_VARIANCE, TAU_VARIANCE + 1)
#: The row and the column that each of those three entries has in a 2 × 2 matrix.
ENTRY_ROWS = [LN_SIGMA, LN_SIGMA, LN_TAU]
ENTRY_COLUMNS = [LN_SIGMA, LN_TAU, LN_TAU]

# Moments are integrals of likelihood × normal × 1, a, b, a², ab, b², a³, b³, a⁴ and b⁴, where a
# and b are the deviations of ln σ and ln τ from the normal's means.
MASS = 0
FIRST_MOMENTS = slice(1, 3)
SECOND_MOMENTS = slice(3, 6)
CROSS_MOMENT = 4
#: The positions of aⁿ and bⁿ, for each power n.
PURE_MOMENTS = {1: [1, 2], 2: [3, 5], 3: [6, 7], 4: [8, 9]}
MOMENTS = 10

# What `write_gradients` gives for a curve: its likelihood; the gradient of ln likelihood in the two
# means, and in the four entries of the covariance matrix; and then an integral for each scale.
LIKELIHOOD = 0
BY_SIGMA_MEAN = 1
BY_TAU_MEAN = 2
BY_SIGMA_VARIANCE = 3
BY_UPPER_COVARIANCE = 4
BY_LOWER_COVARIANCE = 5
BY_TAU_VARIANCE = 6
FIRST_INTEGRAL = 7

#: Added to a likelihood, so that its logarithm is finite.
TINY = 1e-300
