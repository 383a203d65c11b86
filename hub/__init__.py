"""The QC store, the API and the dashboard. Private."""
