"""Draw the error of `up` against the angle of incidence, for every Taylor order.

    python examples/error_against_angle.py error.png

It needs the `figures` extra. The waves are exact plane P waves on a 5 x 5 grid at 1 m.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from gradnode.wavefield import Ground, PlaneWave, design_bandpass, design_stencil, ricker, separate

GROUND = Ground(vp=1800.0, vs=600.0)
RATE_HZ = 1000.0
ANGLES_DEG = np.arange(5, 71, 5)
OFFSETS_M = np.array([(east, north, 0.0) for east in range(-2, 3) for north in range(-2, 3)])


def error_percent(order: int, angle_deg: float) -> float:
    wavelet = ricker(np.arange(4000) / RATE_HZ - 2, peak_frequency_hz=50)
    wave = PlaneWave("P", back_azimuth_deg=215, incidence_deg=angle_deg)
    motion = wave.record(GROUND, OFFSETS_M, wavelet, RATE_HZ)
    stencil, bandpass = design_stencil(OFFSETS_M[:, :2]), design_bandpass((5, 160), RATE_HZ)
    up = separate(motion, stencil, GROUND, bandpass, order).up
    truth = np.outer(wave.incident_motion(GROUND), np.convolve(wavelet, bandpass.taps, "same"))
    return float(100 * np.linalg.norm(up - truth) / np.linalg.norm(truth))


def main(path: str) -> None:
    figure, axes = plt.subplots(figsize=(7, 4.2), layout="constrained")
    print("degrees ", *(f"{angle:6}" for angle in ANGLES_DEG))
    for order, style in enumerate(["o-", "s-", "x--", "^-"]):
        errors = [error_percent(order, angle) for angle in ANGLES_DEG]
        print(f"taylor{order} ", *(f"{error:6.2f}" for error in errors))
        axes.semilogy(ANGLES_DEG, errors, style, label=f"taylor{order}")
    axes.set(xlabel="Incidence of a plane P wave (degrees)", ylabel="RMS error of up (%)")
    axes.set(ylim=(0.01, 100), title="5 x 5 sensors at 1 m, Vp 1800, Vs 600, 50 Hz Ricker")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
