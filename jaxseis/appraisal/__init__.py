"""From the models that a solver found to a result: fits, intervals, resolution and quality."""
