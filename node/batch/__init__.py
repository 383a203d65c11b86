"""The pipeline over files, on one core or many."""
