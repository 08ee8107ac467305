"""Model files, result files and data tables."""
