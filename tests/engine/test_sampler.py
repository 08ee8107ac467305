"""The Poisson sampler and the random functions, seen through one step of a model."""

import numpy as np
import pytest
from scipy import special, stats
from support.helpers import build

import stockflow as sf
from stockflow.engine.native import cache
from stockflow.engine.native.lanes import WIDTH, first_lanes, load, store
from stockflow.engine.native.structs import FloatGrid, Struct
from stockflow.engine.random.counts import poisson_quantile
from stockflow.engine.random.estimate import EXPANSION_FROM
from stockflow.engine.random.normal import normal_quantile

DRAWS = 400_000
LEVEL = 1e-4


def fit_of(sample, law, cuts=None):
    """The χ² p-value of a sample against a law, in about 60 bins."""
    if cuts is None:
        cuts = np.unique(law.ppf(np.r_[1e-4, 1e-3, np.linspace(0.01, 0.99, 56), 0.999, 0.9999]))
    cuts = cuts[law.sf(cuts) * len(sample) > 5]
    expected = np.diff(np.r_[0, law.cdf(cuts), 1]) * len(sample)
    observed = np.bincount(np.searchsorted(cuts, sample), minlength=len(expected))
    return stats.chisquare(observed, expected).pvalue


def one_step(intensity, runs=DRAWS, **settings):
    m = build({"x": 0}, [(None, "x", intensity)], settings.pop("params", None))
    return sf.simulate(m, until=1, dt=1, runs=runs, seed=1, record="final", **settings)


EDGE = [np.nextafter(EXPANSION_FROM, 0), EXPANSION_FROM]


@pytest.mark.parametrize(
    "mean", [1e-3, 0.05, 0.99, 1.01, 3, *EDGE, 31, 60, 599, 601, 745.5, 1e3, 1e6, 1e9]
)
def test_draws_follow_the_poisson_law(mean):
    sample = one_step(mean).final["x"].to_numpy()
    assert fit_of(sample, stats.poisson(mean)) > LEVEL
    shifted = mean + 8 * np.sqrt(mean / DRAWS)
    assert fit_of(sample, stats.poisson(shifted + 6 * np.sqrt(mean / DRAWS))) < LEVEL


def test_the_fit_rejects_a_rounded_normal():
    sample = one_step(60, method="integer-gauss").final["x"].to_numpy()
    assert fit_of(sample, stats.poisson(60)) < LEVEL


def test_huge_means_keep_their_shape_and_their_last_digit():
    sample = one_step(1e15).final["x"].to_numpy()
    assert fit_of((sample - 1e15) / np.sqrt(1e15), stats.norm()) > LEVEL
    assert fit_of(sample % 10, stats.randint(0, 10)) > LEVEL


def test_lanes_with_very_different_means_do_not_disturb_each_other():
    res = one_step("m", params={"m": "2 if random_uniform(0, 1) < 0.5 else 80"}).to_pandas()
    for mean, part in res.groupby("m"):
        assert fit_of(part["x"].to_numpy(), stats.poisson(mean)) > LEVEL


class Trial(Struct):
    rows: FloatGrid


def take_quantiles(k: Trial, blocks: int):
    for block in range(blocks):
        u, mean = load(k.rows, 0, block * WIDTH), load(k.rows, 1, block * WIDTH)
        store(k.rows, 0, block * WIDTH, normal_quantile(u))
        store(k.rows, 1, block * WIDTH, poisson_quantile(u, mean, first_lanes(WIDTH)))
    return 0


@pytest.fixture(scope="module")
def quantiles():
    """The normal and Poisson quantiles as the kernels work them out, for chosen uniforms."""
    (address,) = cache.addresses([take_quantiles], "a test")

    def call(u, mean):
        k, blocks = Trial(), -(-len(u) // WIDTH)
        k.rows = [np.resize(u, blocks * WIDTH), np.full(blocks * WIDTH, mean)]
        cache.call(address, k, blocks)
        return k.rows[:, : len(u)]

    return call


def test_the_normal_quantile_holds_to_the_last_uniform(quantiles):
    low = np.geomspace(2.0**-53, 0.5, 20_000)
    u = np.r_[low, 1 - low]
    assert abs(quantiles(u, 0)[0] - special.ndtri(u)).max() < 2e-13


def test_every_count_starts_just_where_the_poisson_law_says(quantiles):
    for mean in [*np.geomspace(1e-6, 1e5, 200), *np.linspace(9, 70, 200)]:
        law = stats.poisson(mean)
        n = np.arange(law.ppf(1e-15), law.isf(1e-9))
        for margin in (1e-3, 0.02, 0.45):  # as a share of a count's own probability
            for u, count in (
                (law.cdf(n) - margin * law.pmf(n), n),
                (law.cdf(n) + margin * law.pmf(n + 1), n + 1),
            ):
                clear = (u > 2.0**-53) & (law.sf(count - 1) > 1e-8)  # of rounding in u itself
                assert (quantiles(u, mean)[1] == count)[clear].all(), mean


def test_single_precision_settles_no_count_wrongly(quantiles):
    for mean in np.geomspace(1e-3, 3e6, 150):
        law = stats.poisson(mean)
        n = np.unique(law.ppf(special.ndtr(np.linspace(-4.5, 4.5, 200))))
        edge, room = law.cdf(n), np.minimum(law.pmf(n), law.pmf(n + 1)) / 2
        for gap in np.geomspace(1e-9, 1e-4, 21):  # from the edge between two counts
            u, count = np.r_[edge - gap, edge + gap], np.r_[n, n + 1]
            assert (quantiles(u, mean)[1] == count)[np.tile(gap < room, 2)].all(), mean


def test_the_least_uniforms_give_no_negative_or_stray_count(quantiles):
    u = np.geomspace(2.0**-53, 1e-3, 400)
    for mean in np.linspace(10, 80, 71):
        assert (quantiles(u, mean)[1] == stats.poisson.ppf(u, mean)).all()


SPREAD = np.sqrt(np.log1p(0.25))


@pytest.mark.parametrize(
    ("text", "law", "wrong"),
    [
        ("random_uniform(2, 5)", stats.uniform(2, 3), stats.uniform(2, 3.1)),
        ("random_normal(1, 2)", stats.norm(1, 2), stats.norm(1, 2.1)),
        (
            "random_lognormal(4, 2)",
            stats.lognorm(SPREAD, 0, 4 / 1.25**0.5),
            stats.lognorm(SPREAD, 0, 4),
        ),
        ("random_exponential(3)", stats.expon(0, 3), stats.expon(0, 3.2)),
        ("random_gamma(0.4, 2)", stats.gamma(0.4, 0, 2), stats.gamma(0.42, 0, 2)),
        ("random_gamma(7.5, 2)", stats.gamma(7.5, 0, 2), stats.gamma(7.7, 0, 2)),
        ("random_poisson(3)", stats.poisson(3), stats.poisson(3.1)),
        ("random_poisson(500)", stats.poisson(500), stats.poisson(501)),
        ("random_binomial(10, 0.3)", stats.binom(10, 0.3), stats.poisson(3)),
        ("random_binomial(1e6, 0.3)", stats.binom(10**6, 0.3), stats.poisson(3e5)),
        (
            "random_uniform(0, 1) - random_uniform(0, 1)",
            stats.triang(0.5, -1, 2),
            stats.uniform(-1, 2),
        ),
    ],
)
def test_random_functions_follow_their_laws(text, law, wrong):
    sample = one_step(0, runs=100_000, params={"p": text}).to_pandas()["p"].to_numpy()
    assert fit_of(sample, law) > LEVEL > fit_of(sample, wrong)
