"""From parameters to models, from data sets to misfits, and from runs to results."""
