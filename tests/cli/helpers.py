import pandas as pd

import awmeta

#: A quick run of the three studies that the `cli` fixture writes to disk.
RUN = "run c.h5ad a.h5ad b.h5ad --groupby condition --n-perms 20 --no-report --out out"


def assert_saved(folder, expected):
    saved = awmeta.read_result(folder)
    pd.testing.assert_frame_equal(saved.table, expected.table, check_index_type=False)
    assert list(saved.studies.index) == list(expected.studies.index)


def snapshot(folder):
    return {file: file.is_file() and file.read_bytes() for file in folder.rglob("*")}
