import numpy as np
import pandas as pd
import pytest
from scipy import stats

import awmeta
from tests.reference import interpretation as literal


@pytest.fixture(scope="module")
def sets(truth):
    return {name: list(truth.index[truth == name][:25]) for name in ("all", "one", "null")}


def test_equals_counting_with_the_tested_genes_as_background():
    result = awmeta.aw_meta(awmeta.simulate(400, 3, 8, missing=0.25), "condition", test="t")
    rng = np.random.default_rng(0)
    sets = {f"set{i}": {*rng.choice(result.table.index[:120], 30), "unknown"} for i in range(6)}
    tested = set(result.table.dropna(subset="qvalue").index)
    assert len(tested) < len(result.table)
    hits = result.significant()
    table, counts = awmeta.enrich(result, sets, by="direction"), hits["direction"].value_counts()
    assert len(table) == len(sets) * (counts >= 5).sum() > 0
    for row in table.itertuples():
        category, members = set(hits.index[hits["direction"] == row.category]), sets[row.gene_set]
        assert row.pvalue == pytest.approx(literal.overlap_pvalue(tested, category, members))
        assert set(filter(None, row.genes.split(";"))) == category & members
        sizes = len(category), len(members & tested), len(category & members)
        assert (row.n_category, row.n_set, row.n_overlap) == sizes
        by_chance = stats.hypergeom.mean(len(tested), row.n_set, row.n_category)
        assert row.expected == pytest.approx(by_chance)
        assert row.fold_enrichment == pytest.approx(row.n_overlap / by_chance)
    np.testing.assert_allclose(table["padj"], stats.false_discovery_control(table["pvalue"]))


def test_each_category_finds_its_set(result, sets):
    best = awmeta.enrich(result, sets).query("padj < 1e-6")
    assert set(zip(best["category"], best["gene_set"], strict=True)) == {
        ("UUU", "all"),
        ("..U", "one"),
    }


def test_every_form_of_gene_sets_agrees(result, sets, tmp_path):
    path = tmp_path / "sets.gmt"
    path.write_text("".join("\t".join([name, "-", *genes]) + "\n" for name, genes in sets.items()))
    long = pd.Series(sets).explode().rename_axis("source").reset_index(name="target")
    shouted = {name: [gene.upper() for gene in genes * 2] for name, genes in sets.items()}
    for given in (path, str(path), long, long[["target", "source"]], shouted):
        pd.testing.assert_frame_equal(awmeta.enrich(result, given), awmeta.enrich(result, sets))


def test_other_categories(result, sets, truth):
    def categories(by):
        return set(awmeta.enrich(result, sets, by=by)["category"])

    assert categories("all") == {"all"}
    assert categories("direction") == {"up", "mixed"}
    assert categories(awmeta.modules(result)) == {"module 1", "module 2", "module 3"}
    assert categories(truth) == {"all", "one", "opposite", "null"}


def test_no_significant_genes_give_an_empty_table(result, sets):
    table = awmeta.enrich(result, sets, fdr=0)
    assert table.empty and list(table.columns) == list(awmeta.enrich(result, sets).columns)


def test_refusals_name_the_way_out(result, sets):
    for given, options, message in [
        ({"entrez": [7157, 672]}, {}, "'7157'.*'gene1'.*same kind of identifier"),
        ({}, {}, "No gene"),
        (["gene1"], {}, "must map each set's name"),
        (sets, {"min_size": 30}, "hold 25 to 25 tested genes"),
        (sets, {"by": "patern"}, "Did you mean 'pattern'"),
        (sets, {"by": pd.Series(["a"])}, "indexed by the genes"),
    ]:
        with pytest.raises(awmeta.InputError, match=message):
            awmeta.enrich(result, given, **options)
