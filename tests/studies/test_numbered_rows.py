"""Genes are matched by row position only as a last resort, and always with a warning."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from numpy.testing import assert_array_equal

from awmeta import DataWarning, InputError, aw_meta_by, combine, read_study
from awmeta.io.headings import are_row_numbers

from .making import LABELS, make, prepare

RNG = np.random.default_rng(0)
ENTREZ = np.r_[RNG.choice(90_000, 180, replace=False) + 1, 100_000_000 + np.arange(20)]
SAMPLES = [f"s{number}" for number in range(8)]
SHEET = pd.DataFrame({"condition": LABELS}, index=SAMPLES)


def filtered(seed, columns=SAMPLES):
    """Return a shuffled table with 50 rows dropped, whose row numbers therefore have gaps."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.random((200, len(columns))), columns=columns)
    frame.insert(0, "GeneID", rng.permutation(ENTREZ))
    return frame.drop(rng.choice(200, 50, replace=False))


FRAMES = {"a": filtered(1), "b": filtered(2)}
TABLES = {"a": filtered(1, ["pvalue"]), "b": filtered(2, ["pvalue"])}
NUMBERINGS = {
    "left over": lambda frame: frame,
    "fresh": lambda frame: frame.reset_index(drop=True),
    "as in R": lambda frame: frame.set_axis((frame.index + 1).astype(str)),
    "sorted": lambda frame: frame.reset_index(drop=True).sort_values(frame.columns[1]),
}


def as_anndata(frame, _):
    var = frame.drop(columns=SAMPLES).rename(index=str)
    return AnnData(frame[SAMPLES].to_numpy().T, SHEET, var)


def in_file(frame, path):
    frame[[*SAMPLES, *frame.columns.drop(SAMPLES)]].to_csv(path)
    return read_study(path, samples=SHEET)


CONTAINERS = {
    "sheet": lambda frame, _: (frame, SHEET),
    "labels": lambda frame, _: (frame, LABELS),
    "anndata": as_anndata,
}


def by_gene(prepared):
    return {
        study.name: pd.DataFrame(study.values.T, prepared.genes[study.gene_positions], SAMPLES)
        for study in prepared.studies
    }


@pytest.mark.parametrize("container", [*CONTAINERS.values(), in_file], ids=[*CONTAINERS, "file"])
@pytest.mark.parametrize("number", NUMBERINGS.values(), ids=NUMBERINGS)
def test_the_id_column_is_used(number, container, tmp_path):
    prepared = prepare(
        {k: container(number(frame), tmp_path / "x.csv") for k, frame in FRAMES.items()}
    )
    for name, values in by_gene(prepared).items():
        expected = FRAMES[name].set_index("GeneID").rename(index=str)
        np.testing.assert_allclose(values.loc[expected.index], expected)
    assert container is in_file or prepared.studies[0].metadata["notes"]["gene_column"] == "GeneID"


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
@pytest.mark.parametrize(
    ("first", "second", "problem"),
    [
        ("left over", "left over", "filtered or sorted each on its own"),
        ("as in R", "as in R", "filtered or sorted each on its own"),
        ("fresh", "sorted", "filtered or sorted each on its own"),
        ("fresh", "shorter", r"differ in length \(149 to 150 rows\)"),
        ("fresh", "named", "'a' has no row names.*the others have gene names"),
    ],
)
def test_row_numbers_alone_are_refused(container, first, second, problem):
    ways = NUMBERINGS | {
        "shorter": lambda frame: frame[1:].reset_index(drop=True),
        "named": lambda frame: frame.set_axis(frame["GeneID"].tolist()),
    }
    frames = {"a": ways[first](FRAMES["a"]), "b": ways[second](FRAMES["b"])}
    with pytest.raises(InputError, match=f"{problem}.*gene_key="):
        prepare({name: container(frame[SAMPLES], None) for name, frame in frames.items()})


def test_unnamed_rows_of_equal_length_are_matched_by_position_with_a_warning():
    values = [frame[SAMPLES].to_numpy() for frame in FRAMES.values()]
    from_0, from_1 = pd.DataFrame(values[0]), pd.DataFrame(values[1], index=range(1, 151))
    with pytest.warns(DataWarning, match="150 rows can only be matched by position"):
        prepared = prepare([(from_0, LABELS), (from_1, LABELS)])
    assert len(prepared.genes) == 150
    assert_array_equal(prepared.studies[1].values, values[1].T)


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_entrez_ids_as_row_names_are_names(container):
    frames = {name: frame.set_index("GeneID").rename_axis(None) for name, frame in FRAMES.items()}
    prepared = prepare({name: container(frame, None) for name, frame in frames.items()})
    assert set(prepared.genes) == {str(gene) for frame in frames.values() for gene in frame.index}


def test_entrez_ids_stay_the_names_beside_a_symbol_column():
    studies = [make(genes=ENTREZ.astype(str), seed=seed) for seed in (1, 2)]
    studies[0].var["symbol"] = [f"G{gene}" for gene in ENTREZ]
    assert prepare(studies).genes.tolist() == studies[0].var_names.tolist()


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([1, 2, 9, 10, 12, 13, 14, 15, 16, 18, 19, 20], False),  # The lowest human Entrez ids.
        (range(11287, 13000), False),  # The range of the lowest mouse Entrez ids.
        ([*range(1, 11_000, 2), *range(22_800, 90_000, 9)], False),  # Like older human Entrez ids.
        ([7157, 672, 1956], False),
        (pd.RangeIndex(1, 50, name="GeneID"), False),
        (["001", "002"], False),
        (range(100, 2000), True),
        (range(3, 60_000, 15), True),
        (range(0, 60_000, 500), True),
        (["row700", "row9000"], True),
    ],
)
def test_what_counts_as_row_numbers(labels, expected):
    assert are_row_numbers(pd.Index(labels)) is expected


def test_small_numbers_under_a_gene_id_heading_are_gene_names(tmp_path):
    studies = []
    for name, frame in FRAMES.items():
        frame[SAMPLES].to_csv(tmp_path / f"{name}.csv", index_label="gene_id")
        studies.append(read_study(tmp_path / f"{name}.csv", samples=SHEET))
    assert len(prepare(studies).genes) == len(FRAMES["a"].index.union(FRAMES["b"].index))


def test_of_several_id_columns_the_shared_kind_is_used():
    frames = {
        k: frame.assign(Symbol="G" + frame["GeneID"].astype(str)) for k, frame in FRAMES.items()
    }
    both = frames["a"].assign(Length=1000)
    prepared = prepare([(both, LABELS), (frames["b"].drop(columns="GeneID"), LABELS)])
    assert set(prepared.genes) == {*frames["a"]["Symbol"], *frames["b"]["Symbol"]}


def test_the_id_column_serves_every_level():
    sheet = SHEET.assign(sex="F")
    studies = {name: (frame, sheet) for name, frame in FRAMES.items()}
    results = aw_meta_by(studies, "condition", by="sex", test="moderated_t")
    assert set(results["F"].table.index) <= set(ENTREZ.astype(str))


@pytest.mark.parametrize("number", NUMBERINGS.values(), ids=NUMBERINGS)
def test_result_tables_go_by_their_id_column(number):
    expected = {name: table.set_index("GeneID")["pvalue"] for name, table in TABLES.items()}
    wide = pd.DataFrame(expected).rename_axis("GeneID").reset_index()
    for given in ({name: number(table) for name, table in TABLES.items()}, number(wide)):
        found = combine(given).study_pvalues
        for name, pvalues in expected.items():
            np.testing.assert_allclose(found.loc[pvalues.index.astype(str), name], pvalues)


@pytest.mark.parametrize("number", NUMBERINGS.values(), ids=NUMBERINGS)
def test_result_tables_without_genes_are_refused(number):
    with pytest.raises(InputError, match=r"none of its columns.*names the genes"):
        combine({name: number(table)[["pvalue"]] for name, table in TABLES.items()})


def test_pvalues_with_row_numbers():
    columns = {name: table["pvalue"] for name, table in TABLES.items()}
    with pytest.raises(InputError, match="filtered or sorted each on its own"):
        combine(columns)
    with pytest.raises(InputError, match="filtered or sorted each on its own"):
        combine({k: frame.rename_axis("ID").reset_index() for k, frame in columns.items()})
    fresh = {name: column.reset_index(drop=True) for name, column in columns.items()}
    with pytest.raises(InputError, match="the others have gene names"):
        combine({"a": fresh["a"], "b": TABLES["b"]})
    for given in (fresh, {name: column.to_numpy() for name, column in fresh.items()}):
        with pytest.raises(InputError, match="matched by position"):
            combine(given)
    with pytest.raises(InputError, match="Row numbers name no genes"):
        combine(pd.DataFrame(fresh), effects=pd.DataFrame(columns))
    entrez = {
        k: pd.Series(frame["pvalue"].array, frame["GeneID"].array) for k, frame in TABLES.items()
    }
    assert set(combine(entrez).table.index) <= set(ENTREZ.astype(str))
