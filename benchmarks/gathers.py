"""The gather methods' errors, and f-xi against tau-p and PyLops.

python -m benchmarks.gathers
"""

import time

import numpy as np
import pylops

from benchmarks import gather_cases as cases
from benchmarks.gather_cases import FORCE, INSIDE, OFFSETS_M, REFLECTORS, WELL_M, percent
from gradnode import wavefield as wf


def greens():
    for title, layers, has_air in (("Table 2", cases.TABLE_2, False), ("air", cases.TABLE_3, True)):
        shot, top = cases.line_shot(layers, has_air=has_air), layers[0]
        buried = cases.line_shot(layers, has_air=has_air, depth_m=1.0).velocity[1, 300]
        loads = {
            "tractions": wf.Tractions(shot.traction, top.density),
            "force record": wf.ForceRecord(0, FORCE, top.density),
            "buried geophone": wf.BuriedGeophone(0, buried, 1.0),
            "fitted force": wf.FittedForce(0),
            "no traction": None,
        }
        for name, load in loads.items():
            ground = wf.Ground(top.vp, top.vs)
            up = wf.separate_greens(*shot.velocity, OFFSETS_M, cases.LINE_RATE_HZ, ground, load)
            x, z = (percent(up[c, INSIDE], shot.up[c, INSIDE]) for c in (0, 1))
            print(f"greens, {title}, {name}: X {x:.2f} %, Z {z:.2f} %")


def modes():
    x, z, sources_m, truth = cases.receiver_gather(20)
    for domain, slope_deg in (("fk", 20), ("taup", 20), ("fk", 0)):
        found = wf.separate_modes(x, z, sources_m, 500, cases.MODES_GROUND, slope_deg, domain)
        p, s = (percent(found[c, 20:-20], truth[c, 20:-20]) for c in (0, 1))
        print(f"modes on 20 degrees, {domain}, told {slope_deg}: P {p:.2f} %, SV {s:.2f} %")


def timed(work):
    times_s = []
    for _ in range(3):
        began_s = time.perf_counter()
        result = work()
        times_s.append(time.perf_counter() - began_s)
    return result, min(times_s)


def sparse_radon(gather, truth, depths_m, iterations):
    """PyLops with numba, a narrow range of slowness, and the true answer to tune and stop by."""
    slowness = np.linspace(-6e-4, 6e-4, len(depths_m) + 1 - len(depths_m) % 2)
    operator = pylops.signalprocessing.Radon2D(
        np.arange(gather.shape[1]) / 1e3,
        depths_m - depths_m.mean(),
        slowness,
        kind="linear",
        centeredh=False,
        engine="numba",
        dtype="float64",
    )
    mask = np.repeat(slowness < 0, gather.shape[1])
    step = 1 / abs((operator.H @ operator).eigs(1, niter=30, tol=0.05)[0]) / 1.05
    trials = []
    for share in (0.001, 0.005):
        solver = pylops.optimization.cls_sparsity.FISTA(operator)
        weight = share * np.abs(operator.H @ gather.ravel()).max()
        model = solver.setup(gather.ravel(), eps=weight, alpha=step, niter=iterations)
        ahead, spent_s = model.copy(), 0.0
        for _ in range(iterations // 10):
            began_s = time.perf_counter()
            for _ in range(10):
                model, ahead, _ = solver.step(model, ahead)
            spent_s += time.perf_counter() - began_s
            trials.append((percent(operator @ (model * mask), truth.ravel()), spent_s))
    best = min(error for error, _ in trials)
    return min((one for one in trials if one[0] <= 1.1 * best), key=lambda one: one[1])


def vsp():
    field_m, deep = 1000 + 5 * np.arange(211.0), [(d * 2 + 703, r) for d, r in REFLECTORS]
    for depths_m, count, reflectors, iterations in (
        (WELL_M, 600, REFLECTORS, 150),
        (field_m, 3000, deep, 60),
    ):
        up, down = cases.vsp(depths_m, count, reflectors)
        gather, results = up + down, {}
        for domain in ("fxi", "taup"):
            found, spent_s = timed(
                lambda g=gather, z=depths_m, d=domain: wf.separate_vsp(g, z, 1000, d)
            )
            results[domain] = percent(found[0], up), spent_s
        results["PyLops"] = sparse_radon(gather, up, depths_m, iterations)
        radon = wf.Radon(gather, depths_m, 1000, "fxi")
        alone = percent(radon.gather(radon.slowness < 0), up)
        print(f"vsp {gather.shape}: the Radon transform alone leaves {alone:.1f} %")
        for name, (error, spent_s) in results.items():
            ratio = spent_s / results["fxi"][1]
            print(f"  {name}: {error:.1f} %, {spent_s:.3f} s, {ratio:.1f} x f-xi")


def main():
    greens()
    modes()
    vsp()


if __name__ == "__main__":
    main()
