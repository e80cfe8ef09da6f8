"""The README's shell example. Its Python runs with the manual, and its R in tests/r."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import awmeta


def test_the_shell_example(tmp_path):
    studies = awmeta.simulate(300, 2, 6)
    result = awmeta.aw_meta(studies, "condition", test="t")
    tables = {"limma": ["P.Value", "logFC"], "deseq2": ["pvalue", "log2FoldChange"]}
    for letter, table, (name, study) in zip("ab", tables, studies.items(), strict=True):
        study.to_df().T.to_csv(tmp_path / f"{letter}.csv")
        study.obs.to_csv(tmp_path / f"{letter}_samples.csv")
        frame = result.study_pvalues[[name]].assign(effect=result.study_effects[name])
        frame.set_axis(tables[table], axis=1).to_csv(tmp_path / f"{table}.csv")

    readme = Path(__file__).parents[1].joinpath("README.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```sh\n(.*?)```", readme, flags=re.DOTALL)
    for line in example.splitlines():
        subprocess.run([sys.executable, "-m", *shlex.split(line)], cwd=tmp_path, check=True)

    for folder in ("results", "combined"):
        written = {path.name for path in (tmp_path / folder).iterdir()}
        assert {"genes.csv", "result.h5ad", "report.html"} < written
    combined = awmeta.read_result(tmp_path / "combined" / "result.h5ad")
    assert combined.table["pattern"].equals(result.table["pattern"])
