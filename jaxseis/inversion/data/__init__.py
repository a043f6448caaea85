"""The kinds of data. A new kind is one subclass of ``DataSet``."""
