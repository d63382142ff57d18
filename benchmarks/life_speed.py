"""CPU time of B10 over a 10,000-row cycle, beside SurPyval and ProgPy (benchmarks/peers.txt).

python -m benchmarks.life_speed

All three get SurPyval's fitted Wiener model, so their B10s must agree. The peers walk through every row
of a life. Where they cannot finish, the same rows are made to last longer, which leaves fewer to walk.
"""

import multiprocessing
import resource
import sys
import time
from dataclasses import replace

import numpy as np
from progpy import PrognosticsModel
from progpy.predictors import MonteCarlo
from surpyval import StepSchedule

from benchmarks import surpyval_peer
from benchmarks.rig_tests import DESIGNS, THRESHOLD, Case, simulate
from shared.model.duty import Duty
from shared.model.wear_model import Parameters
from trainer.fitting.fit import fit
from trainer.life.estimate import estimate_life

BAR = np.random.default_rng(0).uniform(1.5, 4.5, 10_000)
TARGET_S = 0.2
PEER_LIMIT_S = 40
PATHS = 50
AGREEMENT = 0.04  # on B10: about two standard errors of an estimate from so few paths


def as_ours(peer, model):
    """SurPyval's estimate, with normal draws from its covariance. Its stress speeds up the whole clock."""
    best = np.r_[peer.mu, peer.sigma, peer.gamma]
    mu, sigma, slope = np.random.default_rng(0).multivariate_normal(best, peer.covariance(), 1000).T
    zeros = np.zeros(len(mu))
    draws = Parameters(np.log(mu), slope[:, None], np.log(sigma), slope[:, None] / 2, zeros + 1, zeros, zeros)
    estimate = Parameters.single(np.log(best[0]), (best[2],), np.log(best[1]), (best[2] / 2,))
    return replace(model, estimate=estimate, draws=draws)


def ours(model, row_h):
    b10 = estimate_life(model, Duty(np.full(len(BAR), row_h), {"pressure_bar": BAR})).quantile_h(0.1)
    return b10.value, b10.low, b10.high


def surpyval(peer, row_h):
    cycle = StepSchedule.cyclic(np.arange(len(BAR)) * row_h, np.log(BAR)[:, None], len(BAR) * row_h)
    return surpyval_peer.b10_h(peer, cycle, np.arange(1, 41) / 100)


def progpy(peer, row_h):
    """B10 alone, from a few paths: an interval would repeat this for each draw of the parameters."""
    pace = np.exp(peer.gamma[0] * (np.log(BAR) - peer.stress_ref[0])).tolist()
    rng = np.random.default_rng(0)

    class Pump(PrognosticsModel):
        inputs, states, outputs, events = ["pace"], ["wear"], ["wear"], ["worn"]

        def next_state(self, x, u, dt):
            # The noise goes here because ProgPy's own grows with dt, not with its root.
            aged_h = u["pace"] * dt
            x["wear"] += rng.normal(peer.mu * aged_h, peer.sigma * aged_h**0.5)
            return x

        def output(self, x):
            return self.OutputContainer({"wear": x["wear"]})

        def threshold_met(self, x):
            return {"worn": x["wear"] >= THRESHOLD}

    pump = Pump(process_noise=0, process_noise_dist="none")
    loads = [pump.InputContainer({"pace": value}) for value in pace]
    found = MonteCarlo(pump).predict(
        {"wear": 0.0}, lambda t, x=None: loads[int(t / row_h) % len(loads)], dt=row_h, n_samples=PATHS
    )
    # Life is nearly lognormal, and its moments are steadier than a quantile of so few paths.
    ln_life = np.log([path["worn"] for path in found.time_of_event])
    return (float(np.exp(ln_life.mean() - 1.2816 * ln_life.std(ddof=1))),)


def timed(work, *args):
    start = time.process_time()
    answer = work(*args)
    return time.process_time() - start, answer


def capped(work, *args):
    """`timed`, in a process with limits on memory and CPU time; or the reason that it did not finish."""
    receive, send = multiprocessing.Pipe(duplex=False)

    def child():
        surpyval_peer.cap_memory()
        resource.setrlimit(resource.RLIMIT_CPU, (PEER_LIMIT_S, PEER_LIMIT_S))
        try:
            send.send(timed(work, *args))
        except MemoryError:
            send.send(f"out of memory at {surpyval_peer.MEMORY_CAP_BYTES >> 30} GiB")
        except Exception as error:
            send.send(f"failed with {error!r}")

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    return receive.recv() if receive.poll() else f"stopped at the limit of {PEER_LIMIT_S} s"


def show(label, seconds, answer):
    print(f"{label}: {seconds:.3g} s; B10 and interval {[round(hours) for hours in answer]} h", flush=True)


def main():
    readings = simulate(DESIGNS["long"], Case(8, 0, 0), np.random.default_rng(0))
    joint = fit(readings, THRESHOLD).model
    peer = surpyval_peer.fit("wiener", readings, THRESHOLD, joint.stresses[0].reference)
    model = as_ours(peer, joint)
    seconds, answer = min(timed(ours, joint, 1 / 3600) for _ in range(5))
    show("pumpwatch, its own joint model, rows of 1 s", seconds, answer)
    good = seconds < TARGET_S
    for work, rows_s in ((surpyval, (1, 60, 600)), (progpy, (1, 3600))):
        for row_s in rows_s:
            found = capped(work, peer, row_s / 3600)
            if isinstance(found, str):
                print(f"{work.__name__}, rows of {row_s} s: {found}", flush=True)
                continue
            seconds, answer = min(timed(ours, model, row_s / 3600) for _ in range(5))
            show(f"{work.__name__}, rows of {row_s} s", *found)
            show(f"  pumpwatch, {found[0] / seconds:.0f} times as fast", seconds, answer)
            good &= found[0] > 100 * seconds and abs(found[1][0] / answer[0] - 1) < AGREEMENT
            break
        else:
            good = False
    return int(not good)


if __name__ == "__main__":
    sys.exit(main())
