"""How anything is stored: format versions, atomic writes, zarr and URLs."""
