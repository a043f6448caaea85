"""``python -m jaxseis``."""

from jaxseis.cli import main

main()
