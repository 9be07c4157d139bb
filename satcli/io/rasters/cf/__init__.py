"""The CF conventions as files really follow them, for netCDF-3, netCDF-4 and HDF5 alike."""
