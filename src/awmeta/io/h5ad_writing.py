"""Writing .h5ad files so that a full disk is an ordinary error."""

import io
import os

import h5py
from anndata import AnnData
from anndata.io import write_elem

from .writing import replacing

_MAPPINGS = ("layers", "obsm", "varm", "obsp", "varp", "uns")


def write_anndata(adata: AnnData, path: str | os.PathLike[str]) -> None:
    """Build the file in memory: HDF5 crashes the process after a write of its own has failed."""
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
        for name in ("X", "obs", "var"):
            write_elem(file, name, getattr(adata, name))
        for name in _MAPPINGS:
            # anndata 0.13 lists X among the layers, under None.
            entries = {key: one for key, one in getattr(adata, name).items() if key is not None}
            write_elem(file, name, entries)
    with replacing(path) as temporary:
        temporary.write_bytes(content.getbuffer())
