"""All filters compared: one table and one figure.

python -m benchmarks.filters filters.png
"""

import sys
from dataclasses import dataclass

import numpy as np

from gradnode import wavefield
from gradnode.wavefield import Ground, PlaneWave, design_bandpass, design_stencil, ricker

from . import published

FILTERS = ("taylor0", "taylor1", "taylor2", "taylor3", "steered", "auto")
GROUND = Ground(1800.0, 600.0)
RATE_HZ, BAND_HZ = 1000.0, (5.0, 160.0)
BANDPASS = design_bandpass(BAND_HZ, RATE_HZ)
FIVE_BY_FIVE = [(east, north) for east in range(-2, 3) for north in range(-2, 3)]
_ROWS = {"up": slice(0, 3), "p": slice(3, 4), "s": slice(4, 7)}


@dataclass
class Arrival:
    wave: PlaneWave
    size: float = 1.0
    peak_hz: float = 35.0
    delay_s: float = 0.0


@dataclass
class Comparison:
    """Rows of `up`, `p` and `s`."""

    ours: np.ndarray
    truth: np.ndarray

    def residual(self, product):
        spectra = np.fft.rfft((self.ours - self.truth)[_ROWS[product]])
        return np.linalg.norm(spectra[:, self._inside])

    def error(self, product):
        """As a share of all that came up, so that a leak into an empty product counts too."""
        return self.residual(product) / np.linalg.norm(np.fft.rfft(self.truth[3:])[:, self._inside])

    @property
    def _inside(self):
        frequencies_hz = np.fft.rfftfreq(self.truth.shape[1], 1 / RATE_HZ)
        return (frequencies_hz >= BAND_HZ[0]) & (frequencies_hz <= BAND_HZ[1])


def apply(name, motion, points, ground):
    arguments = motion, design_stencil(points), ground, BANDPASS
    if name.startswith("taylor"):
        return wavefield.separate(*arguments, order=int(name[-1])).rows[:7]
    return np.vstack(wavefield.separate_steered(*arguments, careful=name == "auto"))


def compare(arrivals, points, name, ground=GROUND, noise_db=60.0, velocity_error=0.0):
    """Two seconds of record, with white noise that far under its peak."""
    offsets_m, motion, truth = np.pad(points, [(0, 0), (0, 1)]), 0, 0
    for one in arrivals:
        wavelet = one.size * ricker(np.arange(2000) / RATE_HZ - 1 - one.delay_s, one.peak_hz)
        incident, is_p = one.wave.incident_motion(ground), one.wave.kind == "P"
        motion += one.wave.record(ground, offsets_m, wavelet, RATE_HZ)
        truth += np.outer([*incident, is_p, *(incident * (not is_p))], wavelet)
    noise = np.random.default_rng(0).normal(size=motion.shape) * 10 ** (-noise_db / 20)
    believed = Ground(ground.vp * (1 + velocity_error), ground.vs * (1 + velocity_error))
    return Comparison(apply(name, motion + noise * np.abs(motion).max(), points, believed), truth)


def _clean(arrivals, name, noise_db=200, **options):
    return compare(arrivals, FIVE_BY_FIVE, name, noise_db=noise_db, **options)


def _p_wave(name, angle_deg=40.0, **options):
    result = _clean([Arrival(PlaneWave("P", 215, angle_deg))], name, **options)
    return 100 * result.error("up")


def _mixtures(name):
    p, roll = (
        Arrival(PlaneWave("P", 200, 20), peak_hz=40),
        Arrival(PlaneWave("Rayleigh", 70), 5, 20),
    )
    s = Arrival(PlaneWave("SV", 80, 12), delay_s=0.005)
    ours, plain = (_clean([roll], one).residual("up") for one in (name, "taylor0"))
    return {
        "`s`, SV at 30° (past critical)": 100
        * _clean([Arrival(PlaneWave("SV", 80, 30))], name).error("s"),
        "`up`, P and SV crossing": 100 * _clean([p, s], name).error("up"),
        "`p`, P under ground roll five times as strong": 100 * _clean([p, roll], name).error("p"),
        "Ground roll in `up`, against `taylor0` (dB)": 20 * np.log10(ours / plain),
    }


def _four_geophones(name):
    """The error of `p` at each angle, or NaN where four sensors cannot run the filter."""
    if name in ("taylor2", "taylor3"):
        return np.full(len(published.ANGLES_DEG), np.nan)
    return np.array(
        [
            100 * Comparison(apply(name, motion, published.SQUARE_M, GROUND), truth).error("p")
            for motion, truth in published.four_geophone_groups(GROUND, RATE_HZ)
        ]
    )


def main(path):
    import matplotlib.pyplot as plt

    sweeps = {
        "Incidence of a plane P wave (°)": (
            "angle_deg",
            np.arange(10, 81, 10),
            [10, 30, 50, 70],
            "`up`, P at {}°",
        ),
        "Peak signal to noise (dB), P at 40°": (
            "noise_db",
            np.arange(30, 131, 10),
            [40, 60, 100],
            "`up`, P at 40°, {} dB",
        ),
        "Error in both velocities, P at 40°": (
            "velocity_error",
            np.arange(-4, 5) / 20,
            [-0.1, 0.1],
            "`up`, P at 40°, velocities {:+.0%}",
        ),
    }
    figure, axes = plt.subplots(2, 3, figsize=(12, 7), layout="constrained")
    axes, table = axes.ravel(), {}
    for name, style in zip(FILTERS, ["o-", "s-", "x:", "^-", "D-", ".--"], strict=True):
        for panel, (label, (key, values, shown, row)) in zip(axes, sweeps.items(), strict=False):
            errors = {value: _p_wave(name, **{key: value}) for value in values}
            panel.semilogy(values, list(errors.values()), style, label=name)
            panel.set(xlabel=label, ylabel="Error of up (%)")
            for value in shown:
                table.setdefault(row.format(value), []).append(errors[value])
        groups = _four_geophones(name)
        axes[3].semilogy(published.ANGLES_DEG, groups, style)
        rows = _mixtures(name) | {
            f"`p`, four geophones at 0.5 m, {angle}°": groups[published.ANGLES_DEG.index(angle)]
            for angle in (30, 60)
        }
        for row, value in rows.items():
            table.setdefault(row, []).append(value)
    axes[3].set(
        xlabel="Incidence (°): four geophones at 0.5 m",
        ylabel="Error of p (%)",
    )
    frequencies_hz, best_vp = published.best_vp_over_a_gradient()
    axes[4].plot(frequencies_hz, best_vp, "k.-", label="best for taylor3")
    axes[4].axhline(published.SURFACE.vp, color="grey", linestyle="--", label="at the surface")
    axes[4].set(
        xlabel="Frequency (Hz): Vp rises by 20 m/s per metre", ylabel="Vp (m/s)", ylim=(1600, 2400)
    )
    axes[4].legend()
    axes[5].axis("off")
    axes[5].legend(*axes[0].get_legend_handles_labels(), loc="center", fontsize=13, frameon=False)
    for panel in axes[:5]:
        panel.set_ylim(*((0.1, 200) if panel.get_yscale() == "log" else panel.get_ylim()))
        panel.grid(alpha=0.3)
        panel.yaxis.set_major_formatter("{x:g}")
    figure.savefig(path, dpi=90)
    print("| Error in % |", " | ".join(f"`{name}`" for name in FILTERS), "|\n" + "|---" * 7 + "|")
    for row, values in table.items():
        print(
            f"| {row} |",
            " | ".join(f"{float(f'{x:.2g}'):g}".replace("nan", "") for x in values),
            "|",
        )
    print(
        "Best Vp over the gradient:",
        dict(zip(frequencies_hz, best_vp.round().tolist(), strict=True)),
    )


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "filters.png")
