"""Running a model into a labelled result, and the statistics of results."""
