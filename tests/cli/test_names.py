"""Names that look like markup, formulas, dates or numbers stay text in all that is written."""

import csv
from pathlib import Path

import numpy as np
from openpyxl import load_workbook

GENES = ["=1+1", "<b>x", "$\\frac$", "SEPT2", "007", "@SUM(A1)"]
STUDIES = ["=A1", "@b", "<b>$\\no$"]


def test_every_command_keeps_them(cli, studies):
    config = 'groupby = "diet"\nreference = "<b>chow"\ntest = "t"\n'
    for k, (name, study) in enumerate(zip(STUDIES, studies.values(), strict=True)):
        odd = study.copy()
        odd.var_names = [*GENES, *odd.var_names[len(GENES) :]]
        odd.obs_names = [f"=<b>$\\{k}_{i}$" for i in range(odd.n_obs)]
        odd.obs["diet"] = ["<b>chow"] * 6 + ["=$\\fat$"] * 6
        if k == 0:  # Make an outlier, so that a sample's name appears in the findings.
            odd.X[0] += np.random.default_rng(0).normal(0, 9, odd.n_vars)
        odd.write_h5ad(f"odd{k}.h5ad")
        config += f"[[studies]]\nname = '{name}'\npath = 'odd{k}.h5ad'\n"
    Path("odd.toml").write_text(config)
    sets = (f"=<b>$\\{i}$\t-\t" + "\t".join(odd.var_names[10 * i : 10 * i + 10]) for i in range(12))
    Path("sets.gmt").write_text("\n".join(sets))
    for command in [
        "run --config odd.toml --out out",
        "check --config odd.toml --out out",
        "pathways out --gene-sets sets.gmt --n-perms 50 --fdr 1",
        "signature out --n-genes 30",
        "study-calls out --out out/calls.xlsx --figure out/calls.png",
        "replicability out",
        "top out --out out/top.xlsx",
        "report out --fdr 0.9",
        "report out/pathways --out out/sets.xlsx",
    ]:
        cli(command)

    pages = list(Path("out").rglob("*.html"))
    assert len(pages) == 3
    for page in (file.read_text("utf-8") for file in pages):
        assert "<b>" not in page and "&lt;b&gt;" in page
    for file in Path("out").rglob("*.csv"):
        cells = {
            cell for row in csv.reader(file.read_text("utf-8-sig").splitlines()) for cell in row
        }
        assert not any(cell.startswith(("=", "@")) for cell in cells), file
        if file.stem in ("genes", "replicability", "signature"):
            assert {"'=1+1", "SEPT2", "007"} <= cells, file
    for name in ("calls", "top", "sets"):
        book = load_workbook(f"out/{name}.xlsx")
        assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
        assert all(meaning.value for meaning in book["Columns"]["B"])
        assert name == "sets" or set(GENES) <= {cell.value for cell in book.active["A"]}
