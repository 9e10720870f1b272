"""From the named arrays of an HDF5, NumPy or MATLAB file to a table of runs."""
