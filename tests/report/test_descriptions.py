"""Every method and every test has a description, which the methods paragraph includes."""

import re
from dataclasses import replace
from functools import cache

import pandas as pd
import pytest

import awmeta
from awmeta.methods import METHODS, make_method
from awmeta.report.findings import overview
from awmeta.report.methods_text import methods_paragraph
from awmeta.scoring import TESTS


@cache
def analysed():
    return awmeta.aw_meta(awmeta.simulate(n_genes=400), "condition", test="t")


def paragraph(**params):
    return methods_paragraph(replace(analysed(), params=analysed().params | params), 0.05)


@pytest.mark.parametrize("table", [METHODS, TESTS], ids=["methods", "tests"])
def test_no_entry_inherits_its_title(table):
    assert len({entry.title for entry in table.values()}) == len(table)


@pytest.mark.parametrize("name", METHODS)
def test_a_method_describes_itself(name):
    method, text = make_method(name), paragraph(method=name)
    assert method.name == name
    assert method.title in text and f", and {method.assumes}." in text
    source = re.findall(r"[\w&]+", method.citation.partition(")")[0])
    assert source and " ".join(source) in " ".join(re.findall(r"[\w&]+", text))


@pytest.mark.parametrize("name", TESTS)
def test_a_test_describes_itself(name):
    test, text = TESTS[name], paragraph(test=name)
    assert re.search(r"\(\d{4}\)", vars(test)["citation"])
    assert f"the {test.title} statistic [{test.citation}]" in text
    assert f"The test assumes {test.assumes}." in text


def test_nothing_is_claimed_for_the_users_own_test():
    text = paragraph(test="my_function")
    assert "tested with our own statistic." in text and "The test assumes" not in text


@pytest.mark.parametrize("shuffle", ["genes", "labels"])
def test_a_method_describes_its_own_null(shuffle):
    text = paragraph(method="rank_product", method_options={"shuffle": shuffle})
    assert ("shuffling the genes" in text) == (shuffle == "genes")


def test_the_table_of_studies_shows_a_flip():
    table = pd.DataFrame({"pvalue": [0.01, 0.5], "log2FC": [1.0, 0.1]}, ["TP53", "MYC"])
    result = awmeta.combine({"a": table, "b": table}, flip="b", checks=False)
    assert list(overview(result.studies)["Flipped"]) == ["", "yes"]
