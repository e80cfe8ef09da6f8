"""The list of the file formats that can be read.

Each format's functions are given as strings and imported on first use, so that the command line's
help can list the formats without loading the readers.
"""

from typing import NamedTuple


class Format(NamedTuple):
    name: str
    #: How to recognize the format: either a result of `kind_of`, such as "hdf5", or a
    #: ``module:function`` that takes an `OpenedFile` and returns whether it has this format.
    recognize: str
    #: The ``module:function`` that reads an `OpenedFile` into a matrix, a table or class labels, or
    #: into a dict of those by name.
    read: str


#: A file is read as the first format that recognizes it. Binary formats come first, because
#: recognizing a text format means decoding the file as text.
FORMATS = (
    Format("Excel", "workbook", "contents:read_workbook"),
    Format("AnnData", "hdf5", "single_cell:read_h5ad"),
    Format("R", "r", "r_files:read_r_file"),
    Format("Parquet", "parquet", "large_tables:read_parquet"),
    Format(
        "GWAS summary statistics", "large_tables:has_many_variants", "large_tables:read_variants"
    ),
    Format("GEO SOFT", "geo:is_soft", "geo:read_soft"),
    Format("GEO series matrix", "geo:is_series_matrix", "geo:read_series_matrix"),
    Format("GCT", "broad:is_gct", "broad:read_gct"),
    Format("CLS", "broad:is_cls", "broad:read_cls"),
    Format("NanoString RCC", "panels:is_rcc", "panels:read_rcc"),
    Format("CSV or TSV", "text", "contents:read_text"),
)
