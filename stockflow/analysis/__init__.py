"""Questions asked of a model: comparisons, checks, exact laws, sweeps and fits."""
