"""One file for each method. `stockflow.engine.registry` lists them."""
