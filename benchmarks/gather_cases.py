"""Gathers with known answers, for tests and benchmarks."""

import math

import numpy as np

from gradnode.wavefield import Ground, Layer, PlaneWave, ricker, simulate_line

TABLE_2 = [Layer(1000, 500, 1500, thickness_m=200), Layer(3000, 1800, 1800)]
TABLE_3 = [Layer(700, 400, 600, thickness_m=200), Layer(1500, 800, 1000)]
OFFSETS_M = np.arange(-600.0, 601, 2)
INSIDE = np.abs(OFFSETS_M) <= 400
LINE_RATE_HZ = 250.0
FORCE = ricker(np.arange(500) / LINE_RATE_HZ - 0.1, 20)
WELL_M = 135 + 5 * np.arange(92.0)
REFLECTORS = [(252.0, 0.15), (403.0, 0.2), (521.0, -0.17), (700.0, 0.18)]
MODES_GROUND = Ground(1500.0, 600.0)


def percent(result, truth):
    return 100 * np.linalg.norm(result - truth) / np.linalg.norm(truth)


def line_shot(layers, **options):
    return simulate_line(layers, FORCE, LINE_RATE_HZ, OFFSETS_M, **options)


def receiver_gather(slope_deg, count=121, spacing_m=4.0, rate_hz=500.0):
    """Crossing P and SV arrivals: plumb X and Z, the sources' X, and the true P and SV."""
    along_m, times_s = (np.arange(count) - count // 2) * spacing_m, np.arange(700) / rate_hz
    motion, truth = np.zeros((2, 2, count, len(times_s)))
    arrivals = [("P", 25, 0.4), ("P", -50, 0.7), ("P", 5, 1.0), ("SV", 15, 0.5), ("SV", -35, 0.8)]
    for kind, angle_deg, at_s in arrivals:
        wave = PlaneWave(kind, 270 if angle_deg > 0 else 90, abs(angle_deg))
        slowness = wave.slowness(MODES_GROUND)[0]
        for trace, source_m in enumerate(along_m):
            wavelet = ricker(times_s - at_s + slowness * source_m, 30)
            motion[:, trace] += wave.record(MODES_GROUND, [(0, 0, 0)], wavelet, rate_hz)[0, ::2]
            truth[int(kind == "SV"), trace] += wavelet * (
                -1 if kind == "SV" and angle_deg < 0 else 1
            )
    cosine, sine = math.cos(math.radians(slope_deg)), math.sin(math.radians(slope_deg))
    x, z = cosine * motion[0] - sine * motion[1], sine * motion[0] + cosine * motion[1]
    return x, z, along_m * cosine, truth


def vsp(depths_m, count, reflectors, velocities=(2500.0,) * 9, peak_hz=60.0):
    """The up-going and down-going fields of flat layers at 1 kHz, with all multiples.

    `reflectors` are pairs of depth and coefficient.
    """
    omega = 2 * np.pi * np.fft.rfftfreq(4 * count, 1e-3)
    tops_m = [0.0, *(depth_m for depth_m, _ in reflectors)]
    layer = np.searchsorted(tops_m, depths_m, side="right") - 1
    fields = np.zeros((2, len(depths_m), len(omega)), dtype=complex)
    up, down = 0 * omega, 1 + 0 * omega
    for number in reversed(range(len(tops_m))):
        if number < len(reflectors):
            base_m, r = reflectors[number]
            turn = np.exp(1j * omega * (base_m - tops_m[number]) / velocities[number])
            up, down = (up + r * down) / (1 + r) / turn, (down + r * up) / (1 + r) * turn
        below_m = depths_m[layer == number] - tops_m[number]
        turns = np.exp(1j * np.outer(below_m / velocities[number], omega))
        fields[:, layer == number] = up * turns, down / turns
    wavelet = np.fft.rfft(ricker(np.arange(4 * count) / 1e3 - 0.03, peak_hz))
    return np.fft.irfft(fields * wavelet / down)[..., :count]
