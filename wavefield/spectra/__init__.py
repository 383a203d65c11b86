"""Time-frequency cells, the plane wave in each, and uncertainties of fits on them."""
