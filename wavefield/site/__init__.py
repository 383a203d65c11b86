"""The ground under a whole site: dispersion curves, Vs profiles and H/V, from all its sensors."""
