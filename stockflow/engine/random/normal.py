"""The normal quantile, for one lane or a block."""

from stockflow.engine.native.kernel import inline
from stockflow.engine.native.lanes import Block, flags, fma, log, polynomial, select, sqrt

# The normal quantile over 2u - 1, as Chebyshev interpolants in v = -log(4u(1 - u)) for v below 6
# and in √v above. Lowest power first.
# fmt: off
_CENTRE = (
    2.296035124624975, 1.025150983960426, -0.073034537867473, -0.031928569458,
    0.022344527908222, -0.004370048142452, -0.001802121895832, 0.001391752736059,
    -0.000219807960607, -0.000152181145904, 9.2791957047e-05, -7.884556635e-06,
    -1.3095854479e-05, 6.112999836e-06, 1.44578553e-07, -1.115030318e-06,
    2.96716462e-07, 8.7870285e-08, -4.5099296e-08, 5.58794e-10,
)
_TAILS = (
    5.787277866012325, 2.642401207937678, 0.003449813872267, -0.00544324720793,
    0.003514791877102, -0.001974207466875, 0.00124616787324, -0.001069582388634,
    0.001126803414717, -0.001152792748842, 0.000989852574386, -0.000632498142425,
    0.000210992687568, 0.000105480985959, -0.000231289819827, 0.000199571881759,
    -8.8294799623e-05, -2.1381665387e-05, 5.1634194928e-05, -1.5215964855e-05,
    1.431692259e-06, -1.3572696064e-05, 1.319817134e-06, 1.2284943036e-05,
    -3.201620919e-06, -3.444296973e-06, 7.57830484e-07, 3.74657767e-07,
)
# fmt: on


@inline
def normal_quantile(u: Block) -> Block:
    """Within 2e-13, for u at least 2^-53 from 0 and from 1."""
    v = -log(4.0 * u * (1.0 - u))
    ratio = polynomial(_CENTRE, fma(v, 1 / 3, -1.0))
    if flags(v > 6.0):
        ratio = select(v > 6.0, polynomial(_TAILS, (sqrt(v) - 4.25) / 1.85), ratio)
    return fma(u, 2.0, -1.0) * ratio
