import inspect
import re

import anndata
import numpy as np
import pandas as pd
import pytest

import awmeta
from awmeta.methods import METHODS
from awmeta.scoring import TESTS

from .helpers import RUN, assert_saved


def test_demo_reports_the_true_genes_and_can_be_repeated(cli, tmp_path):
    printed = cli("demo").out
    folder = tmp_path / "awmeta-demo"
    genes = pd.read_csv(folder / "genes.csv")
    assert genes.columns[0] == "gene" and genes["rank"].is_monotonic_increasing
    truth = anndata.read_h5ad(folder / "studies/study1.h5ad").var["changed"]
    found = truth[genes["gene"][genes["qvalue"] <= 0.05]]
    assert f"Found {found.sum()} of the 300 true genes, with {(~found).sum()} false" in printed
    assert (folder / "report.html").read_text().lower().startswith("<!doctype html")
    cli("run --config awmeta-demo/rerun.toml --no-report --out again")
    assert (tmp_path / "again/genes.csv").read_bytes() == (folder / "genes.csv").read_bytes()


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("", {}),
        ("--seed 7 --search sorted --n-jobs 1", {"rng": 7, "search": "sorted"}),
        (
            "--test t --pair-by cage --alternative less",
            {"test": "t", "pair_by": "cage", "alternative": "less"},
        ),
        (
            "--test t --covariates sex --null permutation",
            {"test": "t", "covariates": ["sex"], "null": "permutation"},
        ),
        ("--method rop --method-option r=3", {"method": "rop", "method_options": {"r": 3}}),
        (
            "--method stouffer --method-option weights=1,2,3.5",
            {"method": "stouffer", "method_options": {"weights": [1, 2, 3.5]}},
        ),
    ],
)
def test_flags_give_pythons_numbers_and_the_saved_config_repeats_them(
    cli, studies, flags, arguments, tmp_path, monkeypatch
):
    cli(f"{RUN} {flags}")
    expected = awmeta.aw_meta(studies, "condition", n_perms=20, **arguments)
    assert_saved("out", expected)
    (tmp_path / "out/result.h5ad").unlink()
    monkeypatch.chdir(tmp_path.parent)
    cli(f"run --config {tmp_path}/out/rerun.toml")
    assert_saved(tmp_path / "out", expected)


def test_every_keyword_test_and_method_is_in_the_help(cli):
    words = set(re.findall(r"[\w-]+", cli("run --help").out))
    keywords = list(inspect.signature(awmeta.aw_meta).parameters)[1:]
    flags = {"--seed" if name == "rng" else f"--{name.replace('_', '-')}" for name in keywords}
    assert {*flags, *METHODS, *TESTS} <= words


def test_sheets_names_and_settings_for_each_study(cli, studies):
    cli(
        "run c.csv second=a.csv b.h5ad --samples c_sheet.csv --samples a_sheet.csv --samples '' "
        "--groupby diet --groupby condition --groupby diet "
        "--reference chow --reference '' --reference chow --test t --no-report -o out"
    )
    renamed = dict(zip(["c", "second", "b"], studies.values(), strict=True))
    assert_saved("out", awmeta.aw_meta(renamed, "condition", test="t"))


def test_one_sheet_serves_all(cli, studies):
    pd.concat(study.obs for study in studies.values()).to_csv("all.csv")
    cli("run c.csv a.csv b.csv --samples all.csv --groupby condition --test t --no-report -o out")
    assert_saved("out", awmeta.aw_meta(studies, "condition", test="t"))


def test_files_of_one_name_are_called_by_their_folders(cli, tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / f"{name}.h5ad").rename(tmp_path / name / "counts.h5ad")
    cli("run a/counts.h5ad b/counts.h5ad --groupby condition --test t --no-report -o out")
    assert list(awmeta.read_result("out").studies.index) == ["a", "b"]


def test_one_file_with_a_study_column(cli, studies):
    anndata.concat(studies, label="site").write_h5ad("all.h5ad")
    cli("run all.h5ad --study-key site --groupby condition --test t --no-report -o out")
    assert_saved("out", awmeta.aw_meta(studies, "condition", test="t"))


def test_own_permutations(cli, studies):
    rows = np.random.default_rng(0).permuted(np.tile(np.arange(12), (15, 1)), axis=1)
    np.savetxt("rows.csv", rows, "%d", ",")
    cli(f"{RUN} --permutations rows.csv")
    permutations = dict.fromkeys(studies, rows)
    assert_saved("out", awmeta.aw_meta(studies, "condition", permutations=permutations))


def test_a_method_option_from_a_file(cli, studies):
    genes = studies["a"].var_names
    quality = pd.DataFrame(np.random.default_rng(0).random((120, 3)), genes, list("abc"))
    quality.to_csv("quality.csv")
    cli(f"{RUN} --test t --method fixed_effects --method-option quality=@quality.csv")
    options = {"test": "t", "method": "fixed_effects", "method_options": {"quality": quality}}
    assert_saved("out", awmeta.aw_meta(studies, "condition", n_perms=20, **options))


def test_several_methods_are_compared(cli, studies):
    printed = cli(f"{RUN} --method aw,rop --method maxp --method-option rop.r=1").out
    methods = ["aw", "rop", "maxp"]
    expected = awmeta.compare(
        studies, "condition", methods=methods, method_options={"r": 1}, n_perms=20
    )
    qvalues = pd.read_csv("out/qvalues.csv", index_col="gene")
    for method, result in expected.items():
        assert_saved(f"out/{method}", result)
        np.testing.assert_allclose(qvalues[method], result.table["qvalue"])
        assert re.search(rf"{method} +3 +120 +{len(result.significant())} ", printed)


def test_each_level_gets_a_folder_that_other_commands_take(cli, studies):
    cli(f"{RUN} --by sex --test t")
    expected = awmeta.aw_meta_by(studies, "condition", by="sex", test="t")
    assert_saved("out/f", expected["f"])
    assert_saved("out/m_x", expected["m/x"])
    assert "Name one of its folders: 'f', 'm_x'" in cli("correlation out", status=2).err
    cli("correlation out/f")
    females = awmeta.integrative_correlation({name: study[::2] for name, study in studies.items()})
    np.testing.assert_allclose(pd.read_csv("out/f/correlation.csv", index_col=0), females.genes)


def test_combine(cli, studies):
    source = awmeta.aw_meta(studies, "condition", test="t")
    pvalues, effects = source.study_pvalues, source.study_effects
    for name in studies:
        pd.DataFrame({"mine": pvalues[name], "logFC": effects[name]}).to_csv(
            f"{name}.tsv", sep="\t"
        )
    expected = awmeta.combine(pvalues, effects, sizes=[10, 20, 30])
    cli("combine c.tsv a.tsv b.tsv --pvalue mine --sizes 10,20,30 --no-report -o out")
    assert_saved("out", expected)
    cli("combine --config out/rerun.toml -o again")
    assert_saved("again", expected)

    np.log(pvalues).to_csv("logs.csv")
    effects.to_csv("effects.csv")
    cli(
        "combine --pvalues logs.csv --log-p --effects effects.csv --sizes 10,20,30 --no-report -o m"
    )
    assert_saved("m", expected)
    cli("combine --config m/rerun.toml -o again")
    assert_saved("again", expected)


def test_quiet_keeps_only_the_warnings(cli):
    paired = f"{RUN} --test penalized_t --pair-by cage"
    for command in (f"{paired} -q", f"--quiet {paired}"):
        outcome = cli(command)
        assert outcome.out == ""
        (warning,) = re.findall("(?m)^Warning: Small studies .*", outcome.err)
        assert "--test moderated_t" in warning and ".py" not in outcome.err
    assert "tested genes have q <= 0.05" in cli(RUN).out


def test_outdated_files_are_pointed_out(cli, tmp_path):
    cli(RUN)
    cli("correlation out")
    assert "Moved 'correlation.csv', from an earlier analysis" in cli(f"{RUN} --seed 1").err


def test_public_files_take_one_command(cli, public_data):
    prostate = [public_data / f"prostate/study{number}" for number in (1, 4)]
    files = " ".join(f"{study}.csv --samples {study}.label.csv" for study in prostate)
    cli(f"run {files} --groupby label --reference 0 --test t --no-report -o prostate")
    assert awmeta.read_result("prostate").significant().loc["AMACR", "pattern"] == "UU"

    series = [public_data / f"colorectal/{name}" for name in ("GSE136630", "GSE89393")]
    files = " ".join(
        f"{accession}_raw_counts.tsv --samples {accession}_metadata.csv" for accession in series
    )
    cli(f"run {files} --groupby condition --test t --no-report -o counts")
    cli(f"combine {series[0]}_DESeq2.csv {series[1]}_DESeq2.csv --no-report -o tables")
    for folder in ("counts", "tables"):  # ETV4 is a well-known marker of colorectal tumours.
        assert awmeta.read_result(folder).significant().loc["2118", "pattern"] == "UU"
