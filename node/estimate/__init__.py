"""From epochs to models: calibration, velocities and dispersion."""
