"""The curves of many sites: long tables, a file for each period, and NetCDF."""
