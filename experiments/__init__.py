"""Run these from the checkout, as in ``python -m experiments.weights``. They use every core, as the commands do."""

from jaxseis.cli.runtime import start_jax

start_jax()
