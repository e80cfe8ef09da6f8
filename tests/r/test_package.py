"""The R package against Python, run in separate processes. r_wrapper/tests has its other tests."""

import re
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pandas as pd
import pytest

import awmeta
from tests.helpers import FRAMES

README = Path(__file__).parents[2] / "README.md"

# Two halves of Bioconductor's ALL data, one as an ExpressionSet and one as a SummarizedExperiment.
HALVES = """
    data(ALL, package = "ALL")
    cases <- ALL[, ALL$mol.biol %in% c("BCR/ABL", "NEG")]
    odd <- cases[, c(TRUE, FALSE)]
    even <- cases[, c(FALSE, TRUE)]
    even <- SummarizedExperiment(exprs(even), colData = pData(even))
    halves <- list(odd = odd, even = even)
"""
ANALYSES = """
    leukaemia <- aw_meta(halves, "mol.biol", reference = "NEG", n_perms = 20, seed = 37,
                         checks = FALSE)
    mouse <- suppressWarnings(aw_meta(aw_dataset(), "genotype", reference = "wt", n_perms = 20))
"""


def run(command, environment):
    ended = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def r_command(rscript, code):
    return [rscript, "-e", "suppressPackageStartupMessages(library(awmeta))", "-e", code]


def assert_identical(actual, expected):
    for name in FRAMES:
        pd.testing.assert_frame_equal(
            getattr(actual, name), getattr(expected, name), check_exact=True
        )


@pytest.fixture(scope="module")
def from_python(r, public_data):
    """Return the expected results, from studies that were not converted by awmeta's R bridge."""
    r(HALVES)

    def as_pair(values, labels):
        genes, samples = (list(names) for names in r(f"dimnames({values})"))
        frame = pd.DataFrame(r(values).memoryview().tolist(), index=genes, columns=samples)
        return frame, list(r(f"as.character({labels})"))

    halves = {
        "odd": as_pair("exprs(odd)", "odd$mol.biol"),
        "even": as_pair("assay(even)", "even$mol.biol"),
    }
    with pytest.warns(awmeta.DataWarning, match="Small studies|l.LCAD.3"):
        mouse = awmeta.aw_meta(
            awmeta.datasets.mouse_metabolism(), "genotype", reference="wt", n_perms=20
        )
    return {
        "mouse": mouse,
        "leukaemia": awmeta.aw_meta(halves, reference="NEG", n_perms=20, rng=37, checks=False),
    }


def test_the_package_gives_pythons_numbers(r, rscript, with_package, from_python, tmp_path):
    from_python["mouse"].write(tmp_path / "python.h5ad")
    saving = f"""
        setwd("{tmp_path}")
        aw_write(mouse, "mouse.h5ad")
        aw_write(leukaemia, "leukaemia.h5ad")
        stopifnot(identical(rowData(aw_read("python.h5ad")), rowData(mouse)))
    """
    (tmp_path / "run.R").write_text(HALVES + ANALYSES + saving)
    run(r_command(rscript, f'source("{tmp_path}/run.R")'), with_package)
    for name, expected in from_python.items():
        assert_identical(awmeta.read_result(tmp_path / f"{name}.h5ad"), expected)


def test_expose_gives_pythons_numbers(r, from_python):
    awmeta.r.expose()
    r(ANALYSES)
    for name, expected in from_python.items():
        assert_identical(awmeta.r.from_r(r(name)), expected)


def test_with_the_package_rpy2_gives_an_awresult_and_no_second_python(r, with_package):
    code = """
        import awmeta
        print(awmeta.r.to_r(awmeta.combine([[0.1, 0.2]])).rclass[0])
        awmeta.r.expose()
        from rpy2.robjects import r
        print(r("class(aw_combine(cbind(0.1, 0.2)))")[0], r("isNamespaceLoaded('reticulate')")[0])
    """
    printed = run([sys.executable, "-c", textwrap.dedent(code)], with_package)
    assert printed.split() == ["AWResult", "AWResult", "False"]


def test_a_saved_result_needs_no_python(rscript, with_package, tmp_path):
    code = """
        old <- readRDS(system.file("extdata", "result-v1.rds", package = "awmeta"))
        print(old[1:7, 2:3])
        stopifnot(nrow(aw_top(old, 4)) == 4, !isNamespaceLoaded("reticulate"))
        cat(tryCatch(aw_categories(old), awmeta_setup_error = conditionMessage))
    """
    no_python = with_package | {"RETICULATE_PYTHON": str(tmp_path / "absent")}
    printed = run(r_command(rscript, code), no_python)
    assert "7 genes x 2 studies" in printed
    assert "(RETICULATE_PYTHON) does not run" in printed


def test_a_saved_result_plots_reports_and_keeps_its_settings(rscript, with_reticulate, tmp_path):
    code = f"""
        setwd("{tmp_path}")
        old <- readRDS(system.file("extdata", "result-v1.rds", package = "awmeta"))
        aw_plot(old, file = "volcano.svg")
        aw_report(old, "report.html")
        again <- aw_read(aw_write(old, "old.h5ad"))
        stopifnot(identical(colData(again), colData(old)))
        stopifnot(identical(S4Vectors::metadata(again), S4Vectors::metadata(old)))
    """
    run(r_command(rscript, code), with_reticulate)
    assert "<svg" in (tmp_path / "volcano.svg").read_text(encoding="utf-8")
    best = awmeta.read_result(tmp_path / "old.h5ad").significant().index[0]
    assert best in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_ctrl_c_is_an_r_interrupt_and_the_session_goes_on(rscript, with_reticulate):
    code = """
        studies <- aw_simulate(2000, 3, 8)
        ended <- tryCatch(
            aw_meta(studies, "condition", test = "penalized_t", n_perms = 1e6, progress = TRUE),
            interrupt = function(condition) "interrupted"
        )
        cat(ended, nrow(aw_meta(studies, "condition", n_perms = 5)))
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(r_command(rscript, code), env=with_reticulate, **pipes) as process:
        shown = b""
        while b"permutations" not in shown and (more := process.stderr.read1()):
            shown += more
        process.send_signal(signal.SIGINT)
        try:
            assert process.communicate(timeout=120)[0] == b"interrupted 2000"
        finally:
            process.kill()


def test_the_readme_example_runs(r, tmp_path):
    _install, example = re.findall(r"```r\n(.*?)```", README.read_text(), re.DOTALL)
    example = example.replace("library(awmeta)", "")  # expose() provides the functions.
    awmeta.r.expose()
    script = tmp_path / "readme.R"
    script.write_text(example)
    r(f'withr::with_pdf(NULL, source("{script}", local = session <- new.env(), chdir = TRUE))')
    assert len(awmeta.r.from_r(r("session$res")).significant()) > 0
