"""Picks as CSV."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradnode.node.ground.picks import read_picks, write_picks
from gradnode.protocol.base.errors import InputError
from gradnode.wavefield import PhaseVelocity
from gradnode.wavefield.site.inversion import Mode

CURVES = st.dictionaries(st.integers(1, 999), st.integers(50, 3000), min_size=4, max_size=9).map(
    lambda points: [PhaseVelocity(hz / 10, points[hz], 7.5) for hz in sorted(points)]
)
ROWS = "10,300\n12,280\n15,260\n20,240\n"


@given(CURVES, CURVES, CURVES)
def test_what_is_written_is_read(tmp_path, first, higher, love):
    path = tmp_path / "dispersion.csv"
    modes = [Mode("rayleigh", 0, first), Mode("rayleigh", 2, higher), Mode("love", 0, love)]
    write_picks(path, modes[::-1])
    assert read_picks(path) == modes


def test_a_cleared_velocity_strikes_a_pick_out_and_sigma_has_a_default(tmp_path):
    (path := tmp_path / "picks.csv").write_text(f"F (Hz),Phase velocity (m/s)\n25,\n{ROWS}")
    ((wave, number, curve),) = read_picks(path)
    assert (wave, number, len(curve), curve[0]) == ("rayleigh", 0, 4, PhaseVelocity(10, 300, 9))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"frequency,velocity (km/s)\n{ROWS}", "give Hz and m/s"),
        (f"period,velocity\n{ROWS}", "no row of headings"),
        (f"frequency,velocity\n{ROWS}10,310\n", "another pick at 10 Hz"),
        ("frequency,velocity\n10,300\n", "needs 4 picks"),
        ("frequency,velocity\n,300\n", "needs a frequency"),
        ("frequency,velocity,wave\n10,300,P\n", "neither rayleigh nor love"),
        ("frequency,velocity,mode\n10,300,0.5\n", "whole number"),
        ("frequency,velocity,sigma\n10,300,0.05\n", "sigma is in m/s"),
    ],
)
def test_bad_picks_are_named(tmp_path, text, words):
    (path := tmp_path / "picks.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_picks(path)
