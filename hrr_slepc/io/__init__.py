"""Case, network, run and NetCDF files."""
