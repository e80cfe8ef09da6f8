import re
from pathlib import Path

import pandas as pd

import awmeta

from .helpers import RUN


def test_a_finding_gives_the_flag_that_ends_it(cli, studies):
    broken = studies["a"].copy()
    broken.X[[0, 7]] += [[9], [20]]
    broken.write_h5ad("a.h5ad")
    ran = cli(RUN)
    assert "In a, awmeta gave less weight to 'study2_sample1'" in ran.out
    flag = re.search(r"--exclude \S+(?=\.)", ran.err)[0]
    assert flag == "--exclude a:study2_sample1,a:study2_sample8"

    assert flag in " ".join(cli("check --config out/rerun.toml --out checked").out.split())
    assert flag in Path("checked/check.html").read_text(encoding="utf-8")
    samples = pd.read_csv("checked/check_findings.csv")["samples"]
    assert samples.tolist() == ["study2_sample1, study2_sample8"]
    again = cli(f"check a.h5ad b.h5ad --groupby condition {flag} --out again.html")
    assert again.out.startswith("No findings in 2 studies of 22 samples")

    assert "far from" not in cli(f"{RUN} --no-checks").err
    cli(f"{RUN} {flag}")
    assert "far from" not in cli("run --config out/rerun.toml").err
    assert awmeta.read_result("out").studies["n_samples"].tolist() == [12, 10, 12]
