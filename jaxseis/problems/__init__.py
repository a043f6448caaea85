"""A prior joined with its data: predictions, misfits and likelihoods for whole populations."""
