"""The tools that build the documentation site from ``docs/``. Run them with ``scripts/docs``."""
