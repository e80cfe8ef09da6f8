"""A failed download from GEO gives a clear error, and leaves no broken file in the cache."""

import gzip
import socket

import pytest

from awmeta import DataWarning, InputError, fetch_geo
from awmeta.datasets.geo_files import Archive

from . import geo_mirror as mirror

WHOLE, PAGE = mirror.records()[mirror.ARRAYS], mirror.page("/login")
CUT = "was cut short. Try again"
#: Each fault has an accession, the address that fails, the server's answer and the error's text.
FAULTS = {
    "web page": (
        "GSE15001",
        mirror.ARRAYS,
        (200, {}, PAGE),
        "a web page came in place of the data",
    ),
    "page for a platform": ("GSE200", mirror.PLATFORM, (200, {}, PAGE), "a web page came"),
    "page for counts": ("GSE300", mirror.COUNTS, (200, {}, PAGE), "a web page came"),
    "cut": ("GSE15001", mirror.ARRAYS, (200, {"Content-Length": len(WHOLE)}, WHOLE[:900]), CUT),
    "cut without a length": ("GSE15001", mirror.ARRAYS, (200, {}, WHOLE[:-4]), CUT),
    "cut, then packed": (
        *("GSE15001", mirror.ARRAYS, (200, {}, gzip.compress(gzip.decompress(WHOLE)[:-99])), CUT),
    ),
    "cut text": (
        "GSE200",
        mirror.PLATFORM,
        (200, {}, mirror.records()[mirror.PLATFORM][:300]),
        CUT,
    ),
    "empty": ("GSE15001", mirror.ARRAYS, (200, {}, b""), CUT),
    "rate limit": ("GSE15001", mirror.ARRAYS, (429, {}, PAGE), "rate limit.*Wait a few minutes"),
    "limit on annotation": ("GSE15001", mirror.ANNOTATION, (429, {}, PAGE), "rate limit"),
    "outage": ("GSE15001", mirror.ARRAYS, (503, {}, PAGE), "busy or down"),
}


def assert_only_whole_files(geo):
    for path in geo.cache.rglob("*"):
        if path.is_file() and path.name != ".listing":
            assert path.read_bytes() in geo.files.values(), path


@pytest.mark.filterwarnings("ignore:.*NCBI has no counts")
@pytest.mark.parametrize("fault", FAULTS)
def test_a_lasting_fault_is_named_and_a_later_call_works(geo, fault):
    accession, address, answer, message = FAULTS[fault]
    geo.faults[address] = [answer] * 3
    with pytest.raises(InputError, match=f"^Could not download http://127.0.0.1.*{message}"):
        fetch_geo(accession)
    assert_only_whole_files(geo)
    geo.faults.clear()
    assert fetch_geo(accession).var_names[0] == "GENE0"


def test_a_temporary_fault_is_waited_out_for_as_long_as_the_server_asks(geo):
    geo.faults[mirror.ARRAYS] = [(429, {"Retry-After": 7}, b""), (200, {}, WHOLE[:900])]
    assert fetch_geo("GSE15001").n_obs == 8
    assert geo.requests.count(mirror.ARRAYS) == 3
    assert 7 in geo.pauses


def test_a_long_wait_is_left_to_the_user(geo):
    geo.faults[mirror.ARRAYS] = [(429, {"Retry-After": 3600}, b"")]
    with pytest.raises(InputError, match="Wait 3,600 seconds"):
        fetch_geo("GSE15001")


def test_requests_stay_under_three_a_second(geo):
    fetch_geo("GSE200")
    assert sum(geo.pauses) > (len(geo.requests) - 1) / 3 > 0


def test_no_connection(geo, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # The port is reserved, but nothing listens on it.
        port = closed.getsockname()[1]
        monkeypatch.setenv("AWMETA_GEO_MIRROR", f"http://me:secret@127.0.0.1:{port}")
        with pytest.raises(InputError, match=r"http://127.*there is no connection. Check the net"):
            fetch_geo("GSE15001")
    assert_only_whole_files(geo)


@pytest.mark.parametrize("counts", [(404, {}, b""), (200, {}, PAGE)], ids=["404", "page"])
def test_a_series_without_values_lists_its_files(geo, counts):
    geo.faults[mirror.COUNTS.replace("GSE300", "GSE400")] = [counts]
    geo.files["series/GSEnnn/GSE400/suppl/GSE400_RAW.tar"] = b""
    files = "'GSE400_fpkm.txt.gz', 'GSE400_RAW.tar'"
    message = f'has no values.*{files}.*`samples` set to "GSE400"'
    with pytest.raises(InputError, match=message + ".*the function read_study"):
        fetch_geo("GSE400")
    assert_only_whole_files(geo)


@pytest.mark.parametrize(
    ("accession", "platform", "message"),
    [
        ("GSE999", None, "GSE999 was not found.*Check the accession"),
        ("GDS999", None, "GDS999 was not found"),
        ("GSM100", None, "is one sample"),
        ("GPL96", None, "is a platform"),
        ("E-MTAB-1", None, "no accession of GEO"),
        (["GSE200"], None, "no accession of GEO"),
        ("GSE500", "U133A", "does not fit"),
        ("GSE500-GPL96", "GPL97", "does not fit"),
    ],
)
def test_an_accession_that_names_no_study_is_refused(geo, accession, platform, message):
    with pytest.raises(InputError, match=message):
        fetch_geo(accession, platform=platform)
    assert_only_whole_files(geo)


def test_a_cached_file_that_was_damaged_is_fetched_again(geo):
    fetch_geo("GSE15001")
    next(geo.cache.rglob("GSE15001_*")).write_bytes(WHOLE[:900])
    assert fetch_geo("GSE15001").n_obs == 8
    assert_only_whole_files(geo)


def test_a_mirrors_own_files_are_never_deleted(tmp_path, monkeypatch):
    monkeypatch.setenv("AWMETA_GEO_MIRROR", str(tmp_path / "mirror"))
    with pytest.raises(InputError, match="neither a folder nor"):
        fetch_geo("GSE15001")
    file = tmp_path / "mirror" / mirror.ARRAYS
    file.parent.mkdir(parents=True)
    file.write_bytes(WHOLE[:900])
    with pytest.raises(InputError, match="truncated"):
        fetch_geo("GSE15001")
    assert file.exists()


def test_a_test_without_a_mirror_of_its_own_gets_an_empty_one():
    assert Archive().is_folder


CAPTCHA = (200, {}, b"<html><script src='/recaptcha/api.js'></script></html>")


@pytest.mark.filterwarnings("ignore:.*NCBI has no counts")
def test_a_captcha_is_named_and_loses_no_counts(geo):
    geo.faults |= {"download/?acc=GSE300": [CAPTCHA] * 2, mirror.COUNTS: [CAPTCHA]}
    with pytest.raises(InputError, match="captcha"):
        fetch_geo("GSE300")
    geo.faults[mirror.GENE_TABLE] = [CAPTCHA]
    with pytest.warns(DataWarning, match="captcha.*keep their Entrez ids"):
        assert list(fetch_geo("GSE300").var_names) == mirror.ENTREZ


def test_a_refusal_is_tried_again_and_then_named(geo):
    geo.faults[mirror.ARRAYS] = [(403, {}, b"")] * 5
    with pytest.raises(InputError, match="403"):
        fetch_geo("GSE15001")
    assert fetch_geo("GSE15001").n_obs == 8
