"""The QC report and its figures."""
