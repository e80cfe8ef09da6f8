"""Open the single cells of an .h5ad file or a Zarr store, and leave their matrices on the disk."""

import os
from pathlib import Path
from typing import Any

from ..files import ReaderNotes, Unreadable, blaming, decoding
from . import single_cell

#: The entries of ``uns`` that an analysis of cells reads.
_NOTES = ("gene_mapping", "pseudobulk", "log1p")


def open_cells(path: Any) -> Any:
    """Return an AnnData whose matrices are read on demand, or None if `path` is no such store."""
    import anndata
    import h5py

    if not isinstance(path, str | os.PathLike):
        return None
    place = Path(os.path.expanduser(path))  # noqa: PTH111
    store: Any
    with blaming(str(path)), decoding("AnnData store"):
        if place.is_dir() and single_cell.is_zarr(place):
            import zarr

            single_cell.check_zarr(place)
            store, kind = zarr.open_group(place, mode="r"), "AnnData (.zarr)"
        elif place.is_file() and h5py.is_hdf5(place):
            store, kind = h5py.File(place), "AnnData (.h5ad)"
            single_cell.check_hdf5(store, place.stat().st_size)
        else:
            return None
        # Files of early versions of anndata, and of Cell Ranger, go to the usual readers.
        if store.attrs.get("encoding-type") != "anndata":
            return None
        if "uns/awmeta/format_version" in store:
            raise Unreadable("is_saved_result")

        def matrix(element: Any) -> Any:
            is_dense = hasattr(element, "shape")
            return element if is_dense else anndata.io.sparse_dataset(element)

        read = anndata.io.read_elem
        with single_cell.without_library_warnings():
            cells = anndata.AnnData(
                matrix(store["X"]) if "X" in store else None,
                read(store["obs"]),
                read(store["var"]),
                {key: read(store["uns"][key]) for key in _NOTES if f"uns/{key}" in store},
                layers={name: matrix(store["layers"][name]) for name in store.get("layers", ())},
                raw={"X": matrix(store["raw/X"]), "var": read(store["raw/var"])}
                if "raw/X" in store
                else None,
            )
    cells.uns["awmeta_source"] = dict(ReaderNotes(file=str(path), format=kind))
    return cells
