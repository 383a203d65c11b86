"""Time, blocks of samples, errors and CSV: what every other part stands on."""
