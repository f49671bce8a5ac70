"""The interpreter exits cleanly while fits run in daemon threads."""

from helpers.processes import run_script


def test_exit_during_fits_in_daemon_threads(tmp_path):
    source = """
        import threading, time
        import numpy as np, ascpd

        class SlowExit:
            # Keeps the interpreter shutting down until every fit has asked for the GIL.
            def __del__(self, sleep=time.sleep):
                sleep(0.2)

        def fit(running, options):
            X = np.random.default_rng(0).random((50, 50, 50))
            endless = {"max_iter": 10**7, "tol": 0, "callback": lambda _: running.set()}
            ascpd.decompose(X, 8, n_threads=2, **endless, **options)

        custom = ascpd.constraints.Custom(lambda factor, step: np.maximum(factor, 0))
        for options in [{"method": "ascpd"}, {"method": "nals", "constraint": custom}]:
            running = threading.Event()
            threading.Thread(target=fit, args=(running, options), daemon=True).start()
            assert running.wait(60)
        slow = SlowExit()
        print(threading.active_count())
    """
    assert run_script(source, tmp_path) == "3"
