"""Product files, QC records, the summary, gathers and previews."""
