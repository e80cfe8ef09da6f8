"""Simulated studies of every design in which no gene changes, and permutations of their labels."""

from dataclasses import replace

import numpy as np
import pandas as pd

from awmeta.scoring import TESTS
from awmeta.studies.design import Design
from awmeta.studies.study import Study


def as_study(values, design, library_sizes=None):
    n_samples, n_genes = values.shape
    samples = np.arange(n_samples)
    values = np.ascontiguousarray(values, dtype=float)
    return Study(
        "liver", values, design, pd.Index(samples), samples, np.arange(n_genes), library_sizes
    )


def two_groups(values, n_reference):
    response = (np.arange(len(values)) >= n_reference).astype(float)
    return as_study(np.asarray(values), Design("two_groups", response))


def make_design(kind, n_samples, rng, *, block=0, covariates=False):
    """Draw a design. `block` is the samples per donor. Covariates correlate with the response."""
    place, event = np.arange(n_samples), None
    if kind == "two_groups":
        response = place % 2 if block else place >= 0.4 * n_samples
    elif kind == "classes":
        response = place % 3
    else:
        response = np.ceil(rng.exponential(n_samples / 3, n_samples))  # With ties.
    if kind == "survival":
        event = rng.random(n_samples) < 0.7
    order = rng.permutation(n_samples)
    response = response[order].astype(float)
    pairs = place[order] // block if block else None
    columns = None
    if covariates:
        age = 50 + 10 * (response / response.std() + rng.normal(size=n_samples))
        columns = np.column_stack([age, rng.permutation(n_samples) % 2])
    return Design(kind, response, (), event, pairs, columns)


def null_study(test, n_samples=18, n_genes=40, *, missing=0.0, seed=0, **layout):
    """Simulate genes of unequal variance that depend on the pairs and covariates only."""
    rng = np.random.default_rng(seed)
    design = make_design(TESTS[test].kind, n_samples, rng, **layout)
    deviations = np.sqrt(1 / rng.chisquare(5, n_genes))
    values = rng.uniform(4, 12, n_genes) + deviations * rng.normal(size=(n_samples, n_genes))
    if design.pairs is not None:
        values += rng.normal(0, 5, values.shape)[design.pairs]
    if design.covariates is not None:
        values += design.covariates / design.covariates.std(axis=0) @ rng.normal(size=(2, n_genes))
    values[rng.random(values.shape) < missing] = np.nan
    return as_study(values, design)


def null_counts(n_samples, n_genes, *, seed=0, **layout):
    """Return negative binomial counts at depths that differ tenfold, and their log-CPM study."""
    rng = np.random.default_rng(seed)
    design = make_design("two_groups", n_samples, rng, **layout)
    means = rng.lognormal(4.5, 1.3, n_genes) * 10 ** rng.uniform(-0.5, 0.5, (n_samples, 1))
    shape = rng.chisquare(20, n_genes) / 2
    counts = rng.negative_binomial(shape, shape / (shape + means)).astype(float)
    counts = counts[:, counts.mean(axis=0) >= 10]
    sizes = counts.sum(axis=1)
    return counts, as_study(np.log2((counts + 0.5) / (sizes[:, None] + 1) * 1e6), design, sizes)


def with_values(study, values):
    return replace(study, values=np.ascontiguousarray(values))


def draw_labelings(study, count, seed=1):
    """Draw random permutations of the samples, within pairs if the study has any."""
    rng = np.random.default_rng(seed)
    n_samples = len(study.values)
    pairs = np.zeros(n_samples) if study.design.pairs is None else study.design.pairs
    labelings = np.empty((count, n_samples), dtype=int)
    shuffled = np.argsort(pairs + rng.random(labelings.shape), axis=1)
    labelings[:, np.argsort(pairs, kind="stable")] = shuffled
    return labelings


def layouts(test):
    """List the keywords of `make_design` for every kind of design that the test can handle."""
    scorer = TESTS[test]
    blocks = [0]
    if scorer.takes_pairs:
        blocks.append(3 if scorer.kind == "classes" else 2)
    if scorer.takes_pairs and scorer.takes_covariates:
        blocks.append(6)
    choices = (False, True) if scorer.takes_covariates else (False,)
    return [{"block": block, "covariates": choice} for block in blocks for choice in choices]


EVERY_DESIGN = [(test, layout) for test in TESTS for layout in layouts(test)]
