import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from awmeta import DataWarning, InputError

from .making import LABELS, make, prepare


def backed(adata, folder):
    adata.write_h5ad(folder / "study.h5ad")
    return anndata.read_h5ad(folder / "study.h5ad", backed="r")


def with_matrix(adata, convert):
    return anndata.AnnData(convert(adata.X), obs=adata.obs.copy(), var=adata.var.copy())


def as_dask(matrix):
    import dask.array

    return dask.array.from_array(matrix, chunks=(3, 10))


def in_file(adata, folder):
    adata.write_h5ad(folder / "study.h5ad")
    return folder / "study.h5ad"


def named_by_column(adata):
    return adata.obs.rename_axis("sample").reset_index().iloc[::-1].reset_index(drop=True)


FORMS = {
    "csr": lambda a, _: with_matrix(a, sparse.csr_matrix),
    "csc": lambda a, _: with_matrix(a, sparse.csc_array),
    "fortran": lambda a, _: with_matrix(a, np.asfortranarray),
    "float32": lambda a, _: with_matrix(a, np.float32),
    "dask": lambda a, _: with_matrix(a, as_dask),
    "view": lambda a, _: a[::-1],
    "sparse view": lambda a, _: with_matrix(a, sparse.csr_matrix)[::-1],
    "backed": lambda a, folder: backed(a[::-1].copy(), folder),
    "backed csr": lambda a, folder: backed(with_matrix(a[::-1].copy(), sparse.csr_matrix), folder),
    "backed csc": lambda a, folder: backed(with_matrix(a[::-1].copy(), sparse.csc_matrix), folder),
    "path": in_file,
    "labels": lambda a, _: (a.to_df().T, LABELS),
    "series": lambda a, _: (a.to_df().T, a.obs["condition"][::-1]),
    "unnamed series": lambda a, _: (a.to_df().T, pd.Series(LABELS)),
    "mapping": lambda a, _: (a.to_df().T, a.obs["condition"][::-1].to_dict()),
    "sheet": lambda a, _: (a.to_df().T, a.obs[::-1]),
    "names in a column": lambda a, _: (a.to_df().T, named_by_column(a)),
    "nullable": lambda a, _: (a.to_df().T.astype("Float64"), LABELS),
    "numbers as text": lambda a, _: (a.to_df().T.astype(str), LABELS),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_container_gives_the_same_study(form, tmp_path):
    plain = make(values=np.round(make().X * 64) / 64)
    study = prepare([FORMS[form](plain, tmp_path), make(seed=1)]).studies[0]
    assert_array_equal(study.values, plain.X)
    assert type(study.values) is np.ndarray
    assert study.values.dtype == float
    assert study.values.flags.c_contiguous
    assert study.design.response.tolist() == [0] * 4 + [1] * 4
    assert study.name == "study1"


def test_study_key_equals_separate_studies():
    studies = {"z": make(), "a": make(seed=1)}
    whole = anndata.concat(studies, label="source", index_unique="-")
    split = prepare(whole, study_key="source", reference={"z": "control"})
    assert split.given_order == ("z", "a")
    for study in split.studies:
        assert_array_equal(study.values, studies[study.name].X)

    whole.obs.loc[whole.obs_names[0], "source"] = np.nan
    with pytest.warns(DataWarning, match="1 samples name no study"):
        prepare(whole, study_key="source")


def test_names_as_r_spells_them_are_matched_not_taken_in_order():
    frame = make().to_df().T.set_axis([f"X{number}.A" for number in range(8)], axis=1)
    sheet = pd.DataFrame({"id": [f"{number}-A" for number in range(8)], "condition": LABELS})
    sheet = sheet[::-1].reset_index(drop=True)
    study = prepare([(frame, sheet), make(seed=1)]).studies[0]
    assert study.design.response.tolist() == [0] * 4 + [1] * 4


SHUFFLE = [5, 0, 7, 2, 4, 1, 6, 3]


def response_by_given_column(columns, sheet):
    frame = make().to_df().T.set_axis(columns, axis=1)
    study = prepare([(frame, sheet), make(seed=1)]).studies[0]
    return pd.Series(study.design.response, study.samples)[frame.columns].tolist()


@pytest.mark.parametrize(
    ("spell", "ids"),
    [
        (lambda row: str(row + 1), {"index": pd.RangeIndex(1, 9)}),
        (str, {"index": pd.RangeIndex(8, name="id")}),
        (int, {"index": pd.RangeIndex(8)}),
        (lambda row: str(row + 1), {"id": np.arange(1.0, 9)}),
        (lambda row: f"bams/m{row}.bam", {"sample": [f"m{row}" for row in range(8)]}),
    ],
)
def test_numbered_samples_and_file_names_are_matched_by_name(spell, ids):
    columns = {key: values for key, values in ids.items() if key != "index"}
    sheet = pd.DataFrame({"condition": LABELS, **columns}, index=ids.get("index"))
    response = response_by_given_column([spell(row) for row in SHUFFLE], sheet)
    assert response == [row >= 4 for row in SHUFFLE]


def test_numbers_that_only_overlap_are_no_names():
    sheet = pd.DataFrame({"condition": LABELS, "weeks": [3, 40, 12, 7, 55, 21, 9, 30]})
    assert response_by_given_column(range(1, 9), sheet) == [0] * 4 + [1] * 4


def test_order_is_not_guessed_in_silence():
    sheet = pd.DataFrame({"condition": LABELS})
    with pytest.raises(InputError, match="row numbers of its sample table in another order"):
        response_by_given_column([str(row) for row in SHUFFLE], sheet)
    with pytest.raises(InputError, match="its sample table has '101'"):
        response_by_given_column(
            list("abcdefgh"), sheet.set_axis(pd.RangeIndex(101, 109, name="id"))
        )
    with pytest.warns(DataWarning, match="column 'sample'.*taken in order"):
        response_by_given_column(list("abcdefgh"), sheet.assign(sample=list("stuvwxyz")))


def test_samples_missing_from_the_sheet_are_listed():
    adata = make()
    with pytest.warns(DataWarning, match="lacks.*'s0000'"):
        study = prepare([(adata.to_df().T, adata.obs[1:]), make(seed=1)]).studies[0]
    assert study.metadata["n_samples_dropped"] == 1


def test_a_frame_may_carry_its_gene_column():
    frame = make().to_df().T.rename_axis("symbol").reset_index()
    prepared = prepare([(frame, LABELS), make(seed=1)], gene_key={"study1": "symbol"})
    assert_array_equal(prepared.studies[0].values, make().X)
    assert len(prepared.genes) == 30


def test_layers():
    first, second = make(), make(seed=1)
    first.layers["other"] = make(seed=2).X
    second.uns["X_name"] = "other"
    studies = prepare([first, second], layer="other").studies
    assert_array_equal(studies[0].values, first.layers["other"])
    assert_array_equal(studies[1].values, second.X)


def test_without_a_design_labels_are_not_needed():
    studies = prepare([make().to_df().T, make(["x"] * 5, seed=1)], None, groupby=None).studies
    assert [len(study.values) for study in studies] == [8, 5]


def with_text():
    frame = make().to_df().T.astype(object)
    frame.loc["g3", "s0002"] = "n.d."
    return frame, LABELS


@pytest.mark.parametrize(
    ("studies", "options", "message"),
    [
        ([make()], {}, "two or more studies"),
        (make(), {}, "single one.*study_key="),
        ((make().to_df().T, LABELS), {}, "single one"),
        ([make(), make()], {"study_key": "x"}, "Leave study_key= out"),
        ([make(), np.ones((3, 3))], {}, "'study2' is a ndarray"),
        ([make(), make().to_df().T], {}, r"'study2'.*\(frame, labels\)"),
        ([make(), (make().to_df().T.reset_index(), make().obs)], {}, "'index'.*gene_key="),
        ([make(), with_text()], {}, "'study2' has text.*'n.d.' for gene 'g3' in sample 's0002'"),
        ([make(), (make().to_df(), LABELS)], {}, "30 samples.*8 labels.*frame.T"),
        (
            [make(), (make().to_df().T, make().obs.rename(index=lambda name: name[::-1]))],
            {},
            "'0000s'",
        ),
        ([make(), make()], {"groupby": "state"}, "'study1' has no column 'state'.*'condition'"),
        ([make(), make()], {"groupby": LABELS}, "name of one column"),
        ([make(), make()], {"layer": "counts"}, "'study1' has no layer 'counts'"),
        ([make(), make()], {"scale": "count"}, "Did you mean 'counts'"),
        ([make(), make()], {"reference": {"study3": "x"}}, "reference= names 'study3'"),
        ({1: make(), "1": make()}, {}, "share a name"),
    ],
)
def test_bad_input(studies, options, message):
    with pytest.raises(InputError, match=message):
        prepare(studies, **options)
