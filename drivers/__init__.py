"""Sources of samples, all behind one small interface. Private."""
