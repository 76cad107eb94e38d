"""Threads, other processes, Ctrl-C and progress. Whatever must be stopped would otherwise go on for hours."""

import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import exsweep
import numpy as np
import pytest

from support import need, need_backend, output_of, script

on_unix = pytest.mark.skipif(os.name != "posix", reason="it needs signals, fork or a pseudo-terminal")
ENDLESS = "exsweep.load('fridge_phase', set={'n_c': {'from': 0.1, 'to': 0.2, 'points': 1e9}})"
PATIENCE = 120


def test_threads_share_a_model(dot):
    model = dot.compile("a", "b")
    with ThreadPoolExecutor(4) as pool:
        currents = list(pool.map(lambda a: model(a, 1.0)["J"], range(2000)))
    np.testing.assert_allclose(currents, np.arange(2000) / np.arange(1, 2001), rtol=1e-14)


def test_other_threads_run_meanwhile():
    """With the GIL held, the other thread could never open the pipe that the call is waiting for."""
    if not hasattr(os, "mkfifo"):
        pytest.skip("it needs a named pipe")
    code = """
        import os, threading, time, exsweep
        os.mkfifo("s.toml")
        load = exsweep.load
        def feed():
            time.sleep(0.2)
            with open("s.toml", "w") as pipe:
                pipe.write("model = 'fridge_phase'")
        threading.Thread(target=feed).start()
        print(load("s.toml").shape)
    """
    assert output_of(code) == "(1000, 1000)\n"


def test_an_unpickled_model_gives_the_same_bits():
    model = exsweep.load("fridge_phase").compile("g", "n_h", "n_c", threads=1)
    inputs = np.random.default_rng(0).random((3, 500))
    copy = pickle.loads(pickle.dumps(model))
    assert copy is not model and copy.inputs == model.inputs
    np.testing.assert_array_equal(copy(*inputs)["D_cold"], model(*inputs)["D_cold"])


def test_joblib_and_dask_spread_a_model(dot):
    joblib = need("joblib")
    dask = need("dask")
    model = dot.compile("a", "b")
    with joblib.parallel_config("loky", n_jobs=2):
        tables = joblib.Parallel()(joblib.delayed(model)(a=a, b=1) for a in (1, 3))
    tables += dask.compute(*(dask.delayed(model)(a=a, b=1) for a in (1, 3)), scheduler="processes", num_workers=2)
    assert [table["J"] for table in tables] == [0.5, 0.75] * 2


@on_unix
@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_a_model_survives_a_fork_while_it_is_in_use(backend):
    need_backend(backend)
    code = f"""
        import multiprocessing, threading, numpy as np, exsweep
        model = exsweep.load("fridge_phase").compile("n_c", "g", backend={backend!r})
        def current(g):
            return model(0.1, [g] * 100)["J_cold"][0]
        expected = [current(g) for g in range(1, 5)]
        is_over = threading.Event()
        def keep_busy():
            while not is_over.is_set():
                model(0.1, np.linspace(1, 2, 1000))
        thread = threading.Thread(target=keep_busy)
        thread.start()
        try:
            for _ in range(5):
                with multiprocessing.get_context("fork").Pool(2) as pool:
                    assert pool.map_async(current, range(1, 5)).get({PATIENCE}) == expected
        finally:
            is_over.set()
        print("survived")
    """
    assert output_of(code) == "survived\n"


# A shell starts a job in the background with the signal ignored.
HEARS_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
CALLS = {
    "run": f"{ENDLESS}.run(where='0', progress=True)",
    "call": "exsweep.load('fridge_phase').compile('n_c', 'g', backend='reference', progress=True)(0.1, [1.0] * 10**7)",
    "one point": """exsweep.Sweep(
        model='birth_death', parameters={'N': 120, 't': 1}, outputs={'c': 'steady_cov(x, x, t)'}
    ).compile('t', progress=True, verify='all')(1e4)""",
    "simulate": "exsweep.Sweep(model='birth_death', parameters={'N': 90, 'w_up': 99}).simulate(9, max_jumps=1e18, progress=True)",
    "from_rates": "exsweep.from_rates([[0, 1], [1, 0]], rows='to', parameters={'t': [9.0] * 10**7}, outputs={'p': 'transient(at(1), t)'}, backend='reference', progress=True)",
    "write": f"{ENDLESS}.write('t.npy', where='0', progress=True)",
}


@on_unix
@pytest.mark.parametrize("call", CALLS)
def test_ctrl_c_stops_a_call(call):
    """The progress line shows that the call is under way."""
    with subprocess.Popen(
        [sys.executable, "-c", f"{HEARS_CTRL_C}\nimport exsweep\n{CALLS[call]}"], stderr=subprocess.PIPE
    ) as child:
        try:
            assert child.stderr.read(1) == b"\r", child.stderr.read()
            child.send_signal(signal.SIGINT)
            message = child.communicate(timeout=PATIENCE)[1].decode()
        finally:
            child.kill()
    assert "KeyboardInterrupt" in message and child.returncode == -signal.SIGINT
    assert os.path.exists("t.npy.resume") == (call == "write")


@on_unix
def test_progress_shows_in_a_terminal_and_not_in_a_pipe():
    code = f"""
        import signal, exsweep
        sweep = {ENDLESS}
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.alarm(3)
        try:
            sweep.run(where="0")
        except KeyboardInterrupt:
            pass
    """
    assert subprocess.run(script(code), capture_output=True, check=True).stderr == b""
    ours, theirs = os.openpty()
    with subprocess.Popen(script(code.replace("alarm(3)", f"alarm({PATIENCE})")), stderr=theirs) as child:
        os.close(theirs)
        shown = b""
        while b"/1,000,000,000,000" not in shown:
            shown += os.read(ours, 100)
        child.kill()
    os.close(ours)


@on_unix
def test_a_notebook_shows_progress_and_can_interrupt():
    need("ipykernel")
    manager, client = need("jupyter_client.manager").start_new_kernel()
    seen = []
    once = threading.Lock()

    def hear(message):
        seen.append(message["content"].get("text", ""))
        if "/1,000,000,000,000" in seen[-1] and once.acquire(blocking=False):
            manager.interrupt_kernel()

    try:
        reply = client.execute_interactive(
            f"import exsweep; {ENDLESS}.run(where='0')", output_hook=hear, timeout=PATIENCE
        )
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["ename"] == "KeyboardInterrupt"
