"""From records, as ObsPy streams, to observed curves."""
