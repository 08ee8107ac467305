"""One model at many values of its inputs: sweeps and sensitivity analyses."""
