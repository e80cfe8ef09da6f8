"""What the checks find, miss and cost: the figures in docs/checks.md.

Run as ``python benchmarks/checks.py [PART...]`` with AWMETA_DATA set. The parts are planted,
oracle, quick, large and peers. The last uses doppelgangR and MetaQC if R finds them.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from _timing import peak_memory, r_finds

import awmeta
from awmeta.checks.running import run_checks
from awmeta.studies.options import StudyOptions
from awmeta.studies.prepare import prepare_studies

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.checks import faults

DATA = Path(os.environ.get("AWMETA_DATA", "."))
#: These agree with no other study, so they have no contrast to reverse and no label to get wrong.
WEAK = {"study7", "Paugh", "Yamanaka"}
NEED_SIGNAL = {"reversed", "disagrees", "mislabelled"}

LARGE = """
import time, awmeta
studies = awmeta.simulate(20_000, 10, 100)
start = time.process_time()
found = awmeta.check(studies, "condition")
print(f"{time.process_time() - start:.1f} s, {len(found.findings)} findings")
"""
#: The peers are slow, so all three programs get this many samples of three glioma studies.
PEER_STUDIES, PEER_SAMPLES = ("Sun", "Gravendeel", "Paugh"), 64
DOPPELGANGR = """
suppressMessages(library(doppelgangR))
sets <- lapply(brain, function(x) ExpressionSet(`colnames<-`(x, seq_len(ncol(x)))))
time <- system.time(capture.output(found <- suppressMessages(doppelgangR(
    sets, phenoFinder.args = NULL, cache.dir = NULL, BPPARAM = SerialParam(), verbose = FALSE
))))
print(summary(found)[, 1:3])
"""
METAQC = """
suppressMessages(library(MetaQC))
time <- system.time({
    qc <- MetaQC(brain, "sets.gmt", filterGenes = FALSE)
    scores <- runQC(qc, B = 100, fileForCQCp = "sets.gmt")
})
print(scores)
"""


def cpu_time(function, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def prepared(studies):
    return prepare_studies(studies, StudyOptions(groupby="condition"), "two_groups")


def planted(tries=10):
    rng, collections = np.random.default_rng(3), faults.real_studies(DATA)
    for kind in faults.PLANTERS:
        counts, missed = {}, []
        for label, studies in collections.items():
            if kind == "disagrees" and len(studies) < 3:
                continue
            names = [name for name in studies if kind not in NEED_SIGNAL or name not in WEAK]
            counts[label] = tries
            for name in rng.choice(names, tries).tolist():
                changed, samples = faults.plant(kind, studies, name, rng)
                found = run_checks(prepared(changed)).findings
                frame = pd.DataFrame(
                    map(vars, found), columns=["kind", "study", "other_study", "samples"]
                )
                if not faults.is_found(kind, frame, name, samples):
                    counts[label] -= 1
                    missed.append(name)
        print(kind, counts, "missed in", *missed, flush=True)


def oracle():
    """A flipped label cannot be named if the sample already looks like the other group."""
    for label, studies in faults.real_studies(DATA).items():
        qc = run_checks(prepared(studies), thorough=True)
        for fit in (one for one in qc.initial_fits if one.name not in WEAK):
            wrong = min(misplaced(fit, ridge) for ridge in (0.01, 0.1, 1, 10))
            n = len(fit.groups)
            flips = min(max(n // 8, 1), 4)
            best = math.comb(n - wrong, flips) / math.comb(n, flips)
            print(f"{label} {fit.name}: {wrong} of {n} misplaced, all flips seen in {best:.0%}")


def misplaced(fit, ridge):
    """By ridge regression that knows all other true labels, and has its cut chosen afterwards."""
    values, labels = fit.standard, fit.groups
    inverse = np.linalg.inv(values @ values.T / values.shape[1] + 100 + ridge * np.eye(len(labels)))
    scores = labels - inverse @ labels / np.diag(inverse)
    return int(((scores >= scores[:, None]) != labels).sum(axis=1).min())


def quick():
    for n_genes, n_studies in ((10_000, 4), (2000, 8)):
        ready = prepared(awmeta.simulate(n_genes, n_studies, 10))
        own = cpu_time(lambda: run_checks(ready), 30)  # noqa: B023
        print(f"{n_genes} genes x {n_studies} studies: {1000 * own:.1f} ms")
    studies = awmeta.simulate(10_000, 4, 10)
    for options in ({}, {"test": "penalized_t"}, {"test": "moderated_t"}):
        rest = cpu_time(lambda: awmeta.aw_meta(studies, "condition", checks=False, **options), 3)  # noqa: B023
        print(f"The rest of the first, with {options}: {1000 * rest:.0f} ms")


def large():
    memory, printed = peak_memory([sys.executable, "-c", LARGE])
    print(f"10 studies of 200 samples and 20,000 genes: {memory:.2f} GB, {printed.strip()}")


def peers():
    glioma = faults.real_studies(DATA)["glioma"]
    studies = {name: glioma[name][:PEER_SAMPLES].copy() for name in PEER_STUDIES}
    print(awmeta.check(studies, "condition").findings.drop(columns="message").to_string())
    print(f"check: {cpu_time(lambda: awmeta.check(studies, 'condition'), 3):.2f} s", flush=True)
    loading = f"""
        load(commandArgs(TRUE))
        first <- function(x) as.matrix(x)[, seq_len(min(ncol(x), {PEER_SAMPLES}))]
        brain <- lapply(brain[c{PEER_STUDIES}], first)
    """
    gene_sets = next(DATA.glob("gene_sets/*eactome*"))
    for package, code in {"doppelgangR": DOPPELGANGR, "MetaQC": METAQC}.items():
        if not r_finds(package):
            print(f"R does not find {package}, so it is left out.")
            continue
        with tempfile.TemporaryDirectory() as folder:
            # MetaQC takes a set's name, a note and its genes; every tenth set keeps it short.
            sets = list(awmeta.read_gmt(gene_sets).items())[::10]
            lines = ["\t".join([f"set{i}", "none", *genes]) for i, (_, genes) in enumerate(sets)]
            Path(folder, "sets.gmt").write_text("\n".join(lines) + "\n")
            timing = f'cat("{package}:", time[[1]] + time[[2]], "s\\n")'
            script = f"{loading}\n{code}\n{timing}\n"
            Path(folder, "run.R").write_text(script)
            command = ["Rscript", "run.R", DATA.resolve() / "glioma/brain.rda"]
            subprocess.run(command, cwd=folder, check=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", awmeta.DataWarning)
    parts = {one.__name__: one for one in (planted, oracle, quick, large, peers)}
    for part in sys.argv[1:] or parts:
        parts[part]()
