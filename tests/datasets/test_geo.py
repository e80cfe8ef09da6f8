"""Fetching studies by accession, from a local mirror of GEO with made-up records."""

import gzip
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest

import awmeta
from awmeta import DataWarning, InputError, fetch_geo
from awmeta.datasets import geo_files
from awmeta.report.methods_text import methods_paragraph

from . import geo_mirror as made

QUICK = {"test": "moderated_t", "n_perms": 20, "checks": False}
GROUPS = {
    "groupby": {"GSE15001": "disease state", "GSE200": "tissue"},
    "reference": {"GSE15001": "healthy control", "GSE200": "adjacent normal"},
}


def assert_by_symbol(study, first):
    assert list(study.var_names) == [*made.GENES, "GENE0"]
    assert list(study.var["ID_REF"]) == made.PROBES[:-2]
    assert list(study.obs_names) == made.samples(first)
    np.testing.assert_array_equal(study.X.T, made.values(first)[:-2])


@pytest.mark.parametrize(
    ("accession", "first"),
    [("GSE15001", 100), (" gse200", 200), ("GDS7", 700), ("GSE500::GPL6480", 510)],
    ids=["NCBI's annotation", "the submitter's", "data set", "one platform"],
)
def test_probes_are_named_by_symbol_and_cached(geo, accession, first, tmp_path):
    study = fetch_geo(accession)
    assert_by_symbol(study, first)
    assert "1 without a gene and 1 with several" in study.uns["awmeta_source"]["naming"]
    study.write_h5ad(tmp_path / "copy.h5ad")
    geo.requests.clear()
    assert_by_symbol(awmeta.read_study(accession), first)
    assert geo.requests == []


def test_characteristics_become_columns(geo):
    obs = fetch_geo("GSE15001").obs
    assert list(obs["disease state"]) == made.halves("healthy control", "RCC")
    assert not {"contact_city", "title_group"} & set(obs)
    titled = fetch_geo("GSE500", platform="gpl96").obs
    assert list(titled["title_group"]) == made.halves("Normal", "Tumour")


def test_a_series_on_several_platforms_is_never_chosen_from_in_silence(geo):
    with pytest.raises(InputError, match=r"several platforms: 'GPL6480', 'GPL96'.*GSE500-GPL6480"):
        fetch_geo("GSE500")
    with pytest.warns(DataWarning, match="each is read as a study"):
        assert list(awmeta.read_studies("GSE500")) == ["GSE500-GPL6480", "GSE500-GPL96"]
    for accession in ("GSE500", "GSE15001"):
        with pytest.raises(InputError, match=r"no samples on GPL570, only on .*'GPL96'"):
            fetch_geo(accession, platform="GPL570")
    assert_by_symbol(fetch_geo("GSE15001", platform="GPL96"), 100)


def test_counts_are_joined_by_sample(geo):
    for _ in range(2):
        geo.requests.clear()
        with pytest.warns(DataWarning, match="no counts for 1 of its 8 samples.*GSM307"):
            study = fetch_geo("GSE300")
        assert list(study.var_names) == made.GENES
        assert list(study.obs["disease state"]) == made.halves("healthy control", "RCC")[:7]
        np.testing.assert_array_equal(study.X.T, made.counts()[made.samples(300)[:7]])
    assert geo.requests == []


@pytest.mark.parametrize(
    ("columns", "warning", "first_name"),
    [
        ({"gene_assignment": [f"NM_1 // {s} // title" for s in made.SYMBOLS]}, None, "GENE0"),
        ({"ENTREZ_GENE_ID": [*made.ENTREZ, "", "", ""]}, "`map_genes` set to True", "7000"),
        ({"GENE_NAME": "a description", "GB_ACC": "AA1"}, "no gene symbols", "1000_at"),
    ],
)
def test_platforms_without_a_column_of_symbols(geo, columns, warning, first_name, recwarn):
    geo.files[made.PLATFORM] = made.platform("^PLATFORM = GPL6480", **columns).encode()
    assert fetch_geo("GSE200").var_names[0] == first_name
    messages = [str(item.message) for item in recwarn if item.category is DataWarning]
    assert [warning in message for message in messages] == [True] * bool(warning)


@pytest.mark.parametrize("first", [1, 7892501], ids=["as Agilent's", "as Affymetrix's"])
def test_numbered_probes_and_stray_quotes(geo, first):
    path = "series/GSEnnn/GSE200/matrix/GSE200_series_matrix.txt.gz"
    titles = ['"open', "x", 'closed"', *"x" * 60]
    table = made.platform("^PLATFORM = GPL6480", DESCRIPTION=titles, GENE_SYMBOL=made.SYMBOLS)
    matrix = gzip.decompress(geo.files[path]).decode()
    for number, probe in enumerate(made.PROBES, first):
        matrix, table = matrix.replace(probe, str(number)), table.replace(probe, str(number))
    geo.files.update({path: made.pack(matrix), made.PLATFORM: table.encode()})
    study = fetch_geo("GSE200")
    assert list(study.var_names) == made.SYMBOLS[:-2]
    np.testing.assert_array_equal(study.X.T, made.values(200)[:-2])


def test_an_arrays_whole_numbers_are_not_taken_for_counts(geo):
    study = fetch_geo("GSE15001")
    study.X = np.round(2**study.X)
    with pytest.warns(DataWarning, match="rounded intensities"):
        result = awmeta.aw_meta({"GSE15001": study, "GSE200": "GSE200"}, **QUICK, **GROUPS)
    assert list(result.studies["scale"]) == ["linear", "log"]


def test_an_accession_serves_as_sheet_and_as_annotation(geo, tmp_path):
    made.values(400).to_csv(tmp_path / "fpkm.csv")
    study = awmeta.read_study(tmp_path / "fpkm.csv", samples="GSE400", annotation="GPL96")
    assert list(study.obs["disease state"]) == made.halves("healthy control", "RCC")
    assert study.var["Gene symbol"].iloc[3] == "GENE3"
    annotation = pd.DataFrame({"gene": "MINE"}, made.PROBES)
    study = awmeta.read_study(
        "GSE200", samples=dict.fromkeys(made.samples(200), "x"), annotation=annotation
    )
    assert (study.var["gene"].iloc[-1], study.obs["label"].iloc[0]) == ("MINE", "x")


def test_a_file_of_that_name_wins(geo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made.values(900).to_csv("GSE200")
    assert awmeta.read_study("GSE200").obs_names[0] == "GSM900"
    assert geo.requests == []
    assert_by_symbol(fetch_geo("GSE200"), 200)


def test_an_analysis_equals_that_of_the_tables_and_states_its_accessions(geo):
    result = awmeta.aw_meta(["GSE15001", "GSE200"], **QUICK, **GROUPS)
    tables = {
        name: (made.values(first)[:-2].set_axis(made.SYMBOLS[:-2]), made.halves("control", "case"))
        for name, first in (("GSE15001", 100), ("GSE200", 200))
    }
    # The descriptions come from the platform, so the plain tables have none.
    numbers = result.table.drop(columns="description")
    pd.testing.assert_frame_equal(numbers, awmeta.aw_meta(tables, **QUICK).table)
    assert list(result.studies["accession"]) == ["GSE15001", "GSE200"]
    text = methods_paragraph(result, 0.05)
    assert "Omnibus: GSE15001 (GPL96, last updated Mar 02 2020) and GSE200 (GPL6480," in text
    assert "GPL96.annot.gz of Aug 09 2016" in text


def test_two_series_that_share_samples_draw_a_warning(geo):
    with pytest.warns(DataWarning) as caught:
        awmeta.aw_meta(["GSE15001", "GSE600"], "disease state", test="t", accept="confounded")
    assert any("share 4 samples of GEO: 'GSM104'" in str(item.message) for item in caught)
    with pytest.raises(InputError, match="GSE600 is given twice"):
        awmeta.aw_meta(["GSE600", "gse600", "GSE15001"], "disease state")


def test_a_copy_of_the_cache_is_a_mirror(geo, monkeypatch):
    with pytest.warns(DataWarning):
        online = [fetch_geo(name) for name in ("GSE200", "GSE300")]
    (folder,) = geo.cache.iterdir()
    assert folder.name != "geo", "a mirror's files must not pass for GEO's"
    monkeypatch.setenv("AWMETA_GEO_MIRROR", str(folder))
    geo.requests.clear()
    with pytest.warns(DataWarning):
        for name, study in zip(("GSE200", "GSE300"), online, strict=True):
            pd.testing.assert_frame_equal(fetch_geo(name).to_df(), study.to_df())
    assert geo.requests == []


def test_a_mirror_may_have_no_listings_and_only_a_family_file(geo):
    geo.faults["series/GSEnnn/GSE200/matrix/"] = [(403, {}, b"")]
    family = geo.files.pop(made.PLATFORM).decode() + "^SAMPLE = GSM1\n!Sample_title = x\n"
    geo.files["platforms/GPL6nnn/GPL6480/soft/GPL6480_family.soft.gz"] = made.pack(family)
    assert_by_symbol(fetch_geo("GSE200"), 200)


def test_the_real_data_set_has_its_published_values(public_data, tmp_path, monkeypatch):
    for name, place in (("GDS507.soft.gz", "datasets/GDSnnn/GDS507/soft"),
                        ("GPL97.annot.gz", "platforms/GPLnnn/GPL97/annot")):  # fmt: skip
        (tmp_path / place).mkdir(parents=True)
        shutil.copy(public_data / "formats" / name, tmp_path / place)
    monkeypatch.setenv("AWMETA_GEO_MIRROR", str(tmp_path))
    study = fetch_geo("GDS507")

    def table(name):
        with gzip.open(public_data / "formats" / name, "rt", errors="replace") as lines:
            rows = [line.rstrip("\n").split("\t") for line in lines if line[0] not in "^!#"]
        return pd.DataFrame(rows[1:], columns=rows[0]).set_index(rows[0][0])

    symbols = table("GPL97.annot.gz")["Gene symbol"].str.split("///").map(set)
    symbols = symbols[symbols.map(len) == 1].map(min)
    published = table("GDS507.soft.gz").loc[symbols.index[symbols != ""], study.obs_names]
    assert list(study.var["ID_REF"]) == list(published.index)
    assert list(study.var_names) == list(symbols[published.index])
    np.testing.assert_allclose(study.X.T, published.astype(float), rtol=1e-15)


def test_the_addresses_are_those_of_geoquery():
    files = [
        geo_files.matrix_folder("GSE15001"),
        geo_files.supplement_folder("GSE1"),
        geo_files.data_set("GDS507"),
        *geo_files.platform_files("GPL6480"),
        geo_files.download_page("GSE300"),
        *geo_files.counts("GSE300", made.COUNTS_NAME),
        *geo_files.genes_of_counts("GSE300", geo_files.HUMAN_GENES),
    ]
    tree, site = "https://ftp.ncbi.nlm.nih.gov/geo/", "https://www.ncbi.nlm.nih.gov/geo/"
    assert [url for file in files for url in file.urls(mirror="")] == [
        f"{tree}series/GSE15nnn/GSE15001/matrix/",
        f"{tree}series/GSEnnn/GSE1/suppl/",
        f"{tree}datasets/GDSnnn/GDS507/soft/GDS507.soft.gz",
        f"{tree}platforms/GPL6nnn/GPL6480/annot/GPL6480.annot.gz",
        *(site + query for query in (made.PLATFORM, "download/?acc=GSE300", made.COUNTS)),
        site + made.GENE_TABLE,
    ]


def test_the_warning_of_a_reader_has_its_code_and_fields(geo):
    with pytest.warns(DataWarning) as caught:
        study = fetch_geo("GSE300")
    warning = caught.pop(DataWarning).message
    assert warning.code == "samples_without_ncbi_counts"
    assert (warning.fields["file"], list(warning.fields["samples"])) == ("GSE300", ["GSM307"])
    assert study.uns["awmeta_source"]["leftovers"] in str(warning)


def test_the_readers_can_go_to_another_process():
    assert pickle.loads(pickle.dumps(awmeta.read_study)) is awmeta.read_study


def test_the_subseries_of_a_superseries_are_its_batches(geo):
    relations = [f'!Series_relation\t"SuperSeries of: GSE{number}"' for number in (801, 802, 803)]
    traits = {"disease": made.halves("control", "RCC")}
    for name, first, more in [("GSE800", 800, relations), ("GSE801", 796, []), ("GSE802", 804, [])]:
        place = f"series/GSEnnn/{name}/matrix/{name}_series_matrix.txt.gz"
        geo.files[place] = made.series(name, first, "GPL96", traits, more=more)
    study = fetch_geo("GSE800")
    assert list(study.obs["subseries"]) == made.halves("GSE801", "GSE802")
    with pytest.raises(InputError, match="'subseries' tells the groups apart"):
        awmeta.de_table(study, "disease")


def test_clariom_s_has_its_symbols_in_a_second_column_of_spots(geo):
    transcripts = [
        " /// ".join(
            f"NM_1 // RefSeq // Homo sapiens gene (made up) 1 ({symbol}), mRNA. // chr1 // 100"
            for symbol in listed.split("///")
            if symbol
        )
        for listed in made.SYMBOLS
    ]
    table = made.platform("^PLATFORM = GPL6480", SPOT_ID="Coding", SECOND=transcripts)
    geo.files[made.PLATFORM] = table.replace("SECOND", "SPOT_ID").encode()
    assert_by_symbol(fetch_geo("GSE200"), 200)


def test_brainarrays_probes_are_named_by_their_entrez_ids(geo):
    ids = [probe.removesuffix("_at") for probe in made.PROBES]
    geo.files[made.PLATFORM] = made.platform("^PLATFORM = GPL6480", SPOT_ID=ids).encode()
    with pytest.warns(DataWarning, match="map_genes"):
        assert list(fetch_geo("GSE200").var_names) == ids
