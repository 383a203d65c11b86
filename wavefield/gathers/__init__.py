"""Methods for a whole line or well. Gathers have the shape (traces, time), and Z is up."""
