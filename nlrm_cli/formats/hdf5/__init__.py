"""HDF5 and its dialects: AnnData, 10x Genomics, Loom and MATLAB v7.3."""
