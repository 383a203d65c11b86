"""Vp and Vs from a buried sensor, and phase velocities from the surface."""
