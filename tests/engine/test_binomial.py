"""Binomial steps, and the samplers and block operations that they rest on."""

import numpy as np
import pytest
from scipy import stats
from support.helpers import assert_mean, build

import stockflow as sf
from stockflow.engine.native import cache
from stockflow.engine.native.lanes import WIDTH, first_lanes, load, store
from stockflow.engine.native.structs import FloatGrid, Struct
from stockflow.engine.random.counts import binomial_quantile


def one_step(m, runs=40_000):
    return sf.simulate(m, method="binomial", until=1, dt=1, runs=runs, seed=1, record="final")


class Trial(Struct):
    rows: FloatGrid


def take_quantiles(k: Trial, blocks: int):
    for block in range(blocks):
        at = block * WIDTH
        u, trials, chance = load(k.rows, 0, at), load(k.rows, 1, at), load(k.rows, 2, at)
        store(k.rows, 0, at, binomial_quantile(u, trials, chance, first_lanes(WIDTH)))
    return 0


@pytest.fixture(scope="module")
def quantile():
    (address,) = cache.addresses([take_quantiles], "a test")

    def call(u, trials, chance):
        k, blocks = Trial(), -(-len(u) // WIDTH)
        k.rows = [np.resize(x, blocks * WIDTH) for x in (u, float(trials), float(chance))]
        cache.call(address, k, blocks)
        return k.rows[0, : len(u)]

    return call


@pytest.mark.parametrize("chance", [1e-9, 1e-3, 0.06, 0.3, 0.5, 0.51, 0.9, 0.9999])
def test_every_count_starts_just_where_the_binomial_law_says(quantile, chance):
    means = np.r_[np.geomspace(1e-5, 1e5, 40), np.linspace(9, 40, 20), 299, 301]
    for trials in np.unique(np.ceil(means / min(chance, 1 - chance))):
        law = stats.binom(trials, chance)
        n = np.arange(law.ppf(1e-8), min(law.isf(1e-8) + 1, trials))
        below, own, above = law.cdf(n), law.pmf(n), law.pmf(n + 1)
        for margin in (1e-3, 0.45):  # as a share of a count's own probability
            for u, count in ((below - margin * own, n), (below + margin * above, n + 1)):
                clear = law.pmf(count) > 1e-8  # of rounding in u itself
                assert (quantile(u, trials, chance) == count)[clear].all(), trials


@pytest.mark.parametrize("chance", [1e-6, 0.03, 0.37, 0.5, 0.7])
def test_single_precision_settles_no_count_wrongly(quantile, chance):
    for trials in np.unique(np.ceil(np.r_[np.geomspace(0.01, 2e6, 30), 9.4, 10] / chance)):
        law = stats.binom(trials, chance)
        n = np.unique(law.ppf(stats.norm.cdf(np.linspace(-4.5, 4.5, 200))))
        edge, room = law.cdf(n), np.minimum(law.pmf(n), law.pmf(n + 1)) / 2
        for gap in np.geomspace(1e-9, 1e-4, 21):  # from the edge between two counts
            u, count = np.r_[edge - gap, edge + gap], np.r_[n, n + 1]
            assert (quantile(u, trials, chance) == count)[np.tile(gap < room, 2)].all(), trials


def test_no_uniform_gives_a_count_that_cannot_be(quantile):
    low = np.geomspace(2.0**-53, 0.5, 300)
    u = np.r_[low, 1 - low[::-1]]
    for trials in (0, 1, 2, 19, 20, 21, 25, 40, 700, 2**52):
        assert not quantile(u, trials, 0).any() and (quantile(u, trials, 1) == trials).all()
        for chance in (1e-17, 0.4, 0.5, 0.6):
            counts = quantile(u, trials, chance)
            assert ((counts >= 0) & (counts <= trials)).all()
            assert (np.diff(counts[abs(u - 0.5) < 0.5 - 1e-12]) >= 0).all()


def test_one_step_is_the_multinomial_law():
    m = build({"X": 1000}, [("X", None, f"{rate} * X") for rate in (0.6, 0, 0.3, 0.1, 0)])
    res, leave = one_step(m), 1 - np.exp(-1)
    x, moved = res.final["X"], res.totals
    assert_mean(x, 367.879, rejects=367)
    assert_mean((x - 367.879) ** 2, 15.25**2, rejects=632)
    for flow, share in (("f0", 0.6), ("f2", 0.3), ("f3", 0.1)):
        assert_mean(moved[flow], 1000 * leave * share, rejects=1000 * -np.expm1(-share))
    together = (moved["f0"] - 600 * leave) * (moved["f2"] - 300 * leave)
    assert_mean(together, -1000 * 0.6 * 0.3 * leave**2, rejects=0)
    assert not moved[["f1", "f4"]].any(axis=None)


def test_no_stock_is_overdrawn_and_arrivals_are_poisson():
    m = build({"X": 3, "Y": 0, "Z": 0}, [("X", "Y", 1e9), ("Y", None, 5), (None, "Z", 4)])
    res = one_step(m)
    assert (res.final["Y"] == 3).all() and not any(res.border_hits.values())
    assert_mean((res.final["Z"] - 4) ** 2, 4, rejects=3.7)


def test_each_sub_stage_is_a_stock_of_its_own():
    m = build({"X": 50}, [("X", None, {"delay": sf.Erlang(40, 2)}), ("X", None, "2 * X")])
    chance = 2 / 2.05 * -np.expm1(-2.05)
    assert_mean(one_step(m).totals["f1"], 50 * chance, rejects=50 * -np.expm1(-2))


@pytest.mark.parametrize("shape", [0.01, 0.45, 1, 30])
def test_gamma_noise_follows_its_law_and_is_the_same_in_any_lane(shape):
    m = build({"x": 0}, [(None, "x", f"random_gamma({shape}, 2) ** 1.5")], continuous="x")
    many, lone = (sf.simulate(m, until=3, dt=1, runs=n, seed=1)["f0"] for n in (20_000, 1))
    assert many[:1].equals(lone)
    sample = many.to_numpy().ravel() ** (2 / 3)
    fit, misfit = (stats.kstest(sample, stats.gamma(a, 0, 2).cdf) for a in (shape, shape * 1.1))
    assert fit.pvalue > 1e-4 > misfit.pvalue


def test_runs_at_different_times_do_not_share_a_value_of_time():
    m = build({"x": 0, "z": 0}, [(None, "x", 2), (None, "z", "time % 3")], continuous="z")
    final = sf.simulate(m, until=50, dt=1, runs=300, seed=1, stop_when="x > 9").final
    assert final["z"].tolist() == [sum(np.arange(end) % 3) for end in final["time"]]
