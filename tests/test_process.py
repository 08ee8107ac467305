"""How stockflow behaves as a process: start-up, the kernel cache, Ctrl-C, memory, progress."""

import _thread
import os
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from helpers import build

import stockflow as sf
from stockflow.engine import cache, emitting
from stockflow.errors import require

SCRIPT = """
import sys, stockflow as sf
res = sf.simulate(sf.example("decay"), noise=False, until=1, dt=1)
heavy = {"numba", "pandas", "scipy", "matplotlib"} & set(sys.modules)
print(res._tables["final"]["x"][0], *sorted(heavy))
"""


def python(script, **environment):
    kept = {k: v for k, v in os.environ.items() if not k.endswith(("CACHE_DIR", "CACHE_HOME"))}
    done = subprocess.run(
        [sys.executable, "-c", script], env=kept | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr


def test_kernels_compile_once_with_no_compiler_in_an_odd_home(tmp_path):
    home = tmp_path / "a b" / "中"
    place = {"HOME": str(home), "STOCKFLOW_CACHE_DIR": str(home / "cache"), "PATH": ""}
    words, said = python(SCRIPT, **place)
    assert words[0] == "90.0" and "compiling the kernels for 'deterministic'" in said
    assert python(SCRIPT, **place) == (["90.0"], "")  # and nothing heavy was imported

    damaged = next(home.glob("cache/*/*deterministic*"))
    damaged.write_bytes(damaged.read_bytes()[:-9])
    words, said = python(SCRIPT, **place)
    assert words[0] == "90.0" and "compiling" in said


def test_with_nowhere_to_write_kernels_still_run(tmp_path, monkeypatch):
    from stockflow.engine.methods import deterministic

    (tmp_path / "file").touch()
    monkeypatch.setenv("STOCKFLOW_CACHE_DIR", str(tmp_path / "file" / "cache"))
    with monkeypatch.context() as warm:
        warm.delenv("STOCKFLOW_CACHE_DIR")
        sf.simulate(sf.example("decay"), noise=False)
    monkeypatch.delitem(cache._loaded, deterministic.draw)
    assert sf.simulate(sf.example("decay"), noise=False, until=1, dt=1).final["x"][0] == 90


def test_help_imports_nothing_heavy():
    words, _ = python("import sys, stockflow.cli; print(*{'numpy', 'networkx'} & set(sys.modules))")
    assert words == []


def test_another_model_or_value_compiles_nothing(monkeypatch):
    sf.simulate(sf.example("sir"), seed=1)
    monkeypatch.setattr(cache, "_read", lambda entry: pytest.fail(f"{entry} was loaded anew"))
    assert sf.simulate(sf.example("sir"), params={"p": 0}, initial={"S": 7}).final["S"][0] == 7
    assert sf.simulate(sf.example("measles"), seed=1).final["time"][0] == 2


@pytest.mark.parametrize("method", ["poisson", "exact", "micro"])
def test_ctrl_c_stops_endless_work_and_leaves_no_worker(method):
    queue = sf.example("queue")
    before = sf.simulate(queue, method=method, seed=1).final
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        sf.simulate(queue, method=method, until=1e12, runs=1000, record="final")
    assert not [t for t in threading.enumerate() if t.name.startswith("stockflow")]
    assert sf.simulate(queue, method=method, seed=1).final.equals(before)


@pytest.mark.parametrize("method", ["poisson", "exact", "micro"])
def test_a_million_events_leave_eleven_rows(method):
    settings = {"method": method, "dt": 0.1, "save_every": 5000, "seed": 1}
    sf.simulate(sf.example("queue"), until=1, **settings)
    tracemalloc.start()  # kernels allocate nothing, so this sees all that a run takes
    res = sf.simulate(sf.example("queue"), until=50_000, **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(res.times) == 11 and res.totals.sum(axis=None) > 990_000 and peak < 1e6


def test_the_progress_bar_shows_when_asked_and_not_in_a_pipe(capsys):
    m = build({"x": 0}, [(None, "x", 1)])
    sf.simulate(m, until=1, dt=1)
    capsys.readouterr()
    sf.simulate(m, until=1, dt=1, runs=20)
    assert capsys.readouterr().err == ""
    sf.simulate(m, until=1, dt=1, runs=20, progress=True)
    assert "20 runs by poisson" in capsys.readouterr().err


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(sf.StockflowError, match=r'pip install "\.\[sbml\]"'):
        require("libsbml", "sbml")


def test_exact_emits_no_new_loop_for_other_values(monkeypatch):
    m = sf.example("sir")
    sf.simulate(m, method="exact", seed=1)
    monkeypatch.setattr(emitting, "load_module", lambda module: pytest.fail("it was emitted anew"))
    alike = sf.simulate(m, method="exact", params={"p": 1, "T": 1}, initial={"S": 0}, until=1e4)
    assert alike.final["R"][0] == 1


def test_a_remembered_plan_never_outlives_a_change():
    m, outside = build({"x": 0}, [(None, "x", "k")], {"k": 1}), {"k": 4}

    def end(**settings):
        return sf.simulate(m, until=1, dt=1, noise=False, **settings).final["x"][0]

    assert [end(), end(params={"k": 2}), end(start=-2), end()] == [1, 2, 3, 1]
    m.nodes["x"]["initial"] = 10
    assert end() == 11
    m.edges["(cloud)", "x", "f0"]["intensity"] = lambda: outside["k"]
    assert end() == 14
    outside["k"] = 5
    assert end() == 15


def test_every_run_gets_its_own_seed_and_warnings():
    m = build({"x": 0}, [(None, "x", "1e6 + delay_fixed(x, 1.5)")])
    for _ in range(2):
        with pytest.warns(sf.StockflowWarning, match="is rounded"):
            sf.simulate(m, until=1, dt=1)
    m = build({"x": 0}, [(None, "x", 1e12)])
    first, second = (sf.simulate(m, until=1, dt=1) for _ in range(2))
    assert first.seed != second.seed and not first.final.equals(second.final)


def test_numbers_with_the_same_bits_are_not_taken_for_each_other():
    m = build({"x": "k"}, params={"k": 0})
    for value in (np.float32(1), np.float32(1).view(np.int32)):
        assert sf.simulate(m, until=1, dt=1, params={"k": value}).final["x"][0] == value
