"""Resuming with nothing changed equals one long run."""

import itertools

import pandas as pd
import pytest
from support.helpers import assert_mean, build

import stockflow as sf

each_method = pytest.mark.parametrize("method", list(sf.METHODS))


def filled(inflow, **params):
    return build({"z": 0}, [(None, "z", inflow)], params, continuous="z")


def dosed(**timing):
    m = build({"x": 0}, params={"T": 10})
    m.add_event("dose", set={"x": "x + 100"}, **timing)
    return m


@each_method
@pytest.mark.parametrize(
    ("timing", "own", "then", "right"),
    [
        ({"at": "T"}, 10, 10, 100),
        ({"at": "T"}, 15, 10, 100),
        ({"at": "T"}, 10, 12, 200),
        ({"at": "T"}, 15, 5, 0),
        ({"every": "T"}, 5, 5, 400),
        ({"every": "T"}, 5, 2, 700),
    ],
)
def test_a_dose_is_given_once(method, timing, own, then, right):
    first = sf.simulate(dosed(**timing), method=method, until=10, dt=0.1, params={"T": own})
    assert sf.resume(first, until=20, params={"T": then}).final["x"][0] == right


@pytest.mark.parametrize(
    "methods",
    [*itertools.product(["poisson", "exact"], repeat=2), ("midpoint",) * 2, ("rk4",) * 2],
)
@pytest.mark.parametrize("steps", [(0.25, 1), (1, 0.25), (1, 1), (0.4, 0.4), (3, 0.5)])
@pytest.mark.parametrize(("inflow", "right"), [("9.5", 10), ("10", 10), ("0.5, 9.2", 30)])
def test_a_pulse_is_delivered_once_whatever_the_steps(methods, steps, inflow, right):
    first = sf.simulate(filled(f"pulse(10, {inflow})"), method=methods[0], until=10, dt=steps[0])
    second = sf.resume(first, until=10.1, dt=steps[1], method=methods[1])
    assert sf.resume(second, until=25).final["z"][0] == pytest.approx(right, rel=1e-5)


@each_method
def test_outcomes_are_those_of_the_whole_run(method):
    m = build({"S": 40_000}, [("S", None, "0.1 * S")])
    m.add_outcome("share", "total(f0) / initial(S)")
    m.add_outcome("most", "peak(S)")
    first = sf.simulate(m, method=method, until=5, dt=0.1, seed=1)
    last = sf.resume(sf.resume(first, until=7), until=10)
    assert last.outcomes["share"][0] == pytest.approx(1 - last.final["S"][0] / 40_000)
    assert last.outcomes["most"][0] == 40_000


def test_resume_takes_params_as_simulate_does_and_keeps_the_variables():
    m = filled("r + smooth(q, 2, 0) + initial(time)", r=1, q=4)
    first = sf.simulate(m, until=5, dt=0.5, variables=["z"], save_at=[5])
    later = sf.resume(first, until=10, params=pd.Series({"r": 3.0}))
    base = sf.simulate(m, until=10, dt=0.5).final["z"][0]
    assert later.variables == ["z"] and later.final["z"][0] == pytest.approx(base + 10)
    for r in ("1 + step(4, 7)", pd.Series({0: 3.4, 10: 3.4}), "smooth(3.4, 1)"):
        timed = sf.resume(first, until=10, params={"r": r})
        assert timed.final["z"][0] == pytest.approx(base + 12)
        still = sf.resume(timed, until=11, params={"r": 0, "q": 0}, variables=["r"])
        assert not still["r"].any()


def test_a_new_table_reaches_the_parameters_that_call_it():
    m = filled("c + g(time)", c="g(0)")
    m.add_lookup("g", [0, 1], [1, 1])
    later = sf.resume(sf.simulate(m, until=2, dt=1), until=3, params={"g": {0: 3, 1: 3}})
    assert later.final["z"][0] == 4 + 6


def _struck(where):
    """An event fires when a chance of 0.1, drawn at each of five times, comes up anew."""
    m = build({"n": 0}, continuous="n")
    m.add_aux("u", "random_uniform(0, 1)")
    m.add_event("strike", when=f"{where} < 0.1", set={"n": "n + 1"})
    return m


@pytest.mark.parametrize("where", ["u", "random_uniform(0, 1)"])
def test_an_event_has_one_chance_at_the_join(where):
    first = sf.simulate(_struck(where), until=2, dt=1, runs=20_000, seed=1)
    assert_mean(sf.resume(first, until=4).final["n"], 0.1 + 4 * 0.09, rejects=0.1 + 5 * 0.09)


def test_stop_when_has_one_chance_at_the_join_and_the_step_reads_the_same_draw():
    m = build(
        {"n": 0, "low": 0}, [(None, "n", 1), (None, "low", "u < 0.1")], continuous=("n", "low")
    )
    m.add_aux("u", "random_uniform(0, 1)")
    first = sf.simulate(m, until=2, dt=1, runs=20_000, seed=1, stop_when="u < 0.1")
    final = sf.resume(first, until=4).final
    assert_mean(final["n"] == 4, 0.9**4, rejects=0.9**5)
    assert not final["low"].any()


def test_noise_whose_law_has_changed_is_drawn_anew_at_the_join():
    m = build({"x": 0}, [(None, "x", "u")], {"top": 1}, continuous="x")
    m.add_aux("u", "random_uniform(0, top)")
    m.add_outcome("last", "u")
    first = sf.simulate(m, until=0, dt=1, runs=2000, seed=1)
    assert sf.resume(first, until=1).final["x"].tolist() == first.outcomes["last"].tolist()
    assert_mean(sf.resume(first, until=1, params={"top": 4}).final["x"], 2, rejects=0.5)


def test_a_filter_gives_an_event_one_chance_at_each_row():
    m = _struck("u")
    m.add_observation("seen", "normal", mean=0, sd=1)
    found = sf.likelihood(m, pd.DataFrame({"seen": 0.0}, [1, 2, 3]), 20_000, dt=1, seed=1)
    ends = sf.forecast(found, until=4, runs=20_000).final["n"]
    assert_mean(ends, 0.1 + 4 * 0.09, rejects=0.1 + 5 * 0.09)


@pytest.mark.parametrize("dt", [1, 0.25])
@pytest.mark.parametrize(("at", "join"), [(2, 2.5), (1, 1.25), (0, 3.5), (0, 0.5), (1, 4.5)])
def test_a_delayed_pulse_is_delivered_once_after_a_short_last_step(at, join, dt):
    m = build({"x": 0}, [(None, "x", f"delay_fixed(pulse(10, {at}), 3, 0)")], continuous="x")
    later = sf.resume(sf.simulate(m, until=join, dt=1), until=join + 10, dt=dt)
    assert later.final["x"][0] == pytest.approx(10)
