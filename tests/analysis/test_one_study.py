import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import awmeta
from awmeta import InputError, de_table
from awmeta.report.methods_text import methods_paragraph


@pytest.fixture(scope="module")
def studies():
    return awmeta.simulate(200, 3, 6, changed={"all": 30}, effect=2)


def test_the_table_is_students_t(studies):
    study = studies["study1"]
    reference, group = np.split(study.X, 2)
    expected = stats.ttest_ind(group, reference)
    table = de_table(study, "condition", test="t")
    assert list(table.index) == list(study.var_names)
    assert_allclose(table["pvalue"], expected.pvalue, rtol=1e-4)
    assert_allclose(table["effect"], group.mean(axis=0) - reference.mean(axis=0), atol=1e-5)
    assert_allclose(table["effect"] / table["error"], expected.statistic, atol=1e-4)
    assert_allclose(table["padj"], stats.false_discovery_control(table["pvalue"]))


@pytest.mark.parametrize("test", ["moderated_t", "wilcoxon"])
def test_combined_tables_give_the_analysis_of_the_matrices(studies, tmp_path, test):
    tables = {name: de_table(study, "condition", test=test) for name, study in studies.items()}
    tables["study2"].to_csv(tmp_path / "saved.csv")
    result = awmeta.combine(tables | {"study2": tmp_path / "saved.csv"})
    expected = awmeta.aw_meta(studies, "condition", test=test, null="analytic")
    columns = ["pvalue", "qvalue", "effect"]
    pd.testing.assert_frame_equal(result.table[columns], expected.table[columns])
    assert set(result.studies["source_tool"]) == {"awmeta"}
    assert result.studies["source_contrast"].iloc[0] == expected.studies["contrast"].iloc[0]


def test_the_study_is_prepared_as_asked(studies):
    study = studies["study1"]
    table = de_table(study, "condition")
    turned = de_table(study, "condition", reference=study.obs["condition"].iloc[-1], scale="log10")
    assert_allclose(turned["effect"], -np.log2(10) * table["effect"], atol=1e-5)


def test_what_gives_no_table_is_refused(studies):
    with pytest.raises(InputError, match='"penalized_t" gives no closed-form p-values'):
        de_table(studies["study1"], "condition", test="penalized_t")
    with pytest.raises(InputError, match="study_key= does not apply"):
        de_table(studies["study1"], "condition", study_key="condition")
    with pytest.raises(TypeError, match="n_perms"):
        de_table(studies["study1"], "condition", n_perms=10)


def test_the_methods_paragraph_knows_where_a_table_came_from(studies):
    study = studies["study1"].copy()
    study.uns["awmeta_source"] = {"accession": "GSE1", "platform": "GPL96"}
    pairs = pd.DataFrame({"old": study.var_names, "new": study.var_names})
    mapped = awmeta.map_genes({"a": study}, table=pairs)["a"]
    table = de_table(mapped, "condition", exclude=study.obs_names[0])
    result = awmeta.combine({"GSE1": table, "other": de_table(studies["study2"], "condition")})
    methods = methods_paragraph(result, 0.05)
    assert "Omnibus: GSE1 (GPL96)." in methods
    assert f"these samples: {study.obs_names[0]} from GSE1." in methods
    assert "Gene names of GSE1 were mapped" in methods
