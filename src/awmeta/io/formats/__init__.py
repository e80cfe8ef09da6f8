"""The one table of file formats. Each loads on first use, so that the help can list them."""

from typing import NamedTuple


class Format(NamedTuple):
    name: str
    #: A kind that `kind_of` tells from the first bytes, or a ``module:function`` of `Opened`.
    recognize: str
    #: A ``module:function`` from `Opened` to a part, or to a dict of them by name.
    read: str


#: The first that recognizes a file reads it. Binary ones come first, as they have no lines.
FORMATS = (
    Format("Excel", "workbook", "contents:read_workbook"),
    Format("AnnData", "hdf5", "single_cell:read_h5ad"),
    Format("R", "r", "r_files:read_r_file"),
    Format("GEO SOFT", "geo:is_soft", "geo:read_soft"),
    Format("GEO series matrix", "geo:is_series_matrix", "geo:read_series_matrix"),
    Format("GCT", "broad:is_gct", "broad:read_gct"),
    Format("CLS", "broad:is_cls", "broad:read_cls"),
    Format("CSV or TSV", "text", "contents:read_text"),
)
