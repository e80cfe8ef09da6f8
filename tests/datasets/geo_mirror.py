"""Made-up records in GEO's formats, and a server on loopback that answers as GEO does."""

import csv
import gzip
import threading
from contextlib import contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pooch

from awmeta.datasets import download

GENES = [f"GENE{number}" for number in range(60)]
#: The symbol of each probe. Every gene has a probe; the last three are a second probe of GENE0, a
#: probe of two genes, and a probe of no gene.
SYMBOLS = [*GENES, "GENE0", "GENE1///GENE2", ""]
PROBES = [f"{1000 + number}_at" for number in range(len(SYMBOLS))]
ENTREZ = [str(7000 + 37 * (number * 7 % 60)) for number in range(len(GENES))]
ARRAYS = "series/GSE15nnn/GSE15001/matrix/GSE15001_series_matrix.txt.gz"
ANNOTATION = "platforms/GPLnnn/GPL96/annot/GPL96.annot.gz"
COUNTS_NAME = "GSE300_raw_counts_GRCh38.p13_NCBI.tsv.gz"
COUNTS = f"download/?type=rnaseq_counts&acc=GSE300&format=file&file={COUNTS_NAME}"
GENE_TABLE = "download/?format=file&type=rnaseq_counts&file=Human.GRCh38.p13.annot.tsv.gz"
PLATFORM = "query/acc.cgi?targ=self&acc=GPL6480&form=text&view=full"


def samples(first):
    return [f"GSM{first + number}" for number in range(8)]


def values(first, rows=PROBES):
    """Return a probes x samples table whose first ten rows are higher in the last four samples."""
    table = np.random.default_rng(first).normal(8, 0.3, (len(rows), 8))
    table[:10, 4:] += 3
    return pd.DataFrame(table.round(4), rows, samples(first))


def counts():
    """Return counts that lack the series' last sample, and have the others in another order."""
    return (2 ** values(300, ENTREZ)).astype(int).iloc[:, [6, 0, 5, 1, 4, 2, 3]]


def halves(first, second):
    return [first] * 4 + [second] * 4


def series(name, first, platform, traits, titles=None, has_values=True, more=()):
    sample_lines = [
        ("title", titles or [f"array {letter}" for letter in "abcdefgh"]),
        ("geo_accession", samples(first)),
        ("type", ["RNA" if has_values else "SRA"] * 8),
        ("organism_ch1", ["Homo sapiens"] * 8),
        *(("characteristics_ch1", [f"{key}: {value}" for value in traits[key]]) for key in traits),
        ("platform_id", [platform] * 8),
        ("contact_city", ["Nowhere"] * 8),
    ]
    table = values(first) if has_values else values(first).iloc[:0]
    lines = [
        f'!Series_title\t"Made-up series {name}"',
        '!Series_last_update_date\t"Mar 02 2020"',
        *more,
        *(
            "\t".join([f"!Sample_{key}", *(f'"{value}"' for value in row)])
            for key, row in sample_lines
        ),
        "!series_matrix_table_begin",
        table.to_csv(sep="\t", index_label="ID_REF", quoting=csv.QUOTE_NONNUMERIC).strip(),
        "!series_matrix_table_end\n",
    ]
    return pack("\n".join(lines))


def platform(head, **columns):
    table = pd.DataFrame({"ID": PROBES, **columns})
    table = table.to_csv(sep="\t", index=False, quoting=csv.QUOTE_NONE)
    return f"{head}\n!platform_table_begin\n{table}!platform_table_end\n"


def data_set():
    table = values(700).assign(IDENTIFIER="AA000001")[["IDENTIFIER", *samples(700)]]
    subsets = "".join(
        f"^SUBSET = GDS7_{level}\n!subset_description = {level}\n"
        f"!subset_sample_id = {','.join(members)}\n!subset_type = disease state\n"
        for level, members in (("normal", samples(700)[:4]), ("RCC", samples(700)[4:]))
    )
    text = table.to_csv(sep="\t", index_label="ID_REF")
    return pack(
        f"^DATASET = GDS7\n!dataset_platform = GPL96\n{subsets}^DATASET = GDS7\n"
        f"!dataset_table_begin\n{text}!dataset_table_end\n"
    )


def pack(text):
    return gzip.compress(text.encode(), mtime=0)


def page(*links):
    anchors = "".join(f'<a href="{link}">file</a>' for link in links)
    return f"<!DOCTYPE html><html><body>{anchors}</body></html>".encode()


@cache
def records():
    """Return the content of each made-up file, by its address below geo/."""
    tissue = {"sex": list("fm") * 4, "tissue": halves("adjacent normal", "tumour")}
    disease = {"batch": halves("1", "2")[::-1], "disease state": halves("healthy control", "RCC")}
    titles = [f"{group}, rep {n}" for group in ("Normal", "Tumour") for n in range(1, 5)]
    supplement = '!Series_supplementary_file\t"ftp://host.invalid/suppl/GSE400_fpkm.txt.gz"'
    matrices = {
        "GSE200": series("GSE200", 200, "GPL6480", tissue | {"patient": list("pqrs") * 2}),
        "GSE300": series("GSE300", 300, "GPL11154", disease, has_values=False),
        "GSE400": series("GSE400", 400, "GPL11154", disease, has_values=False, more=[supplement]),
        "GSE500-GPL96": series("GSE500", 500, "GPL96", {}, titles),
        "GSE500-GPL6480": series("GSE500", 510, "GPL6480", {}, titles),
        "GSE600": series("GSE600", 104, "GPL96", disease),
    }
    genes = pd.DataFrame({"GeneID": ENTREZ, "Symbol": GENES, "GOProcess": "x"})[::-1]
    annotation = {"Gene title": "a made-up gene", "Gene symbol": SYMBOLS, "GO:Process": "x"}
    return {
        ARRAYS: series("GSE15001", 100, "GPL96", disease),
        **{
            f"series/GSEnnn/{name[:6]}/matrix/{name}_series_matrix.txt.gz": content
            for name, content in matrices.items()
        },
        "datasets/GDSnnn/GDS7/soft/GDS7.soft.gz": data_set(),
        ANNOTATION: pack(platform("^Annotation\n!Annotation_date = Aug 09 2016", **annotation)),
        PLATFORM: platform("^PLATFORM = GPL6480", GENE_NAME="a gene", GENE_SYMBOL=SYMBOLS).encode(),
        "download/?acc=GSE300": page(f"/geo/{COUNTS}".replace("&", "&amp;"), f"/geo/{GENE_TABLE}"),
        "download/?acc=GSE400": page("/geo/series/GSEnnn/GSE400/soft/GSE400_family.soft.gz"),
        COUNTS: pack(counts().to_csv(sep="\t", index_label="GeneID")),
        GENE_TABLE: pack(genes.to_csv(sep="\t", index=False)),
    }


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        place, files = self.path.removeprefix("/geo/"), self.server.files
        self.server.requests.append(place)
        content = files.get(place)
        if inside := [name for name in files if place.endswith("/") and name.startswith(place)]:
            content = page("?C=N", "/geo/", *(name.removeprefix(place) for name in inside))
        status, headers = 404 if content is None else 200, {"Content-Length": len(content or b"")}
        if self.server.faults.get(place):
            status, headers, content = self.server.faults[place].pop(0)
        self.send_response(status)
        for key, value in headers.items():
            self.send_header(key, str(value))
        self.end_headers()
        self.wfile.write(content or b"")

    def log_message(self, *arguments):
        pass


def hurry(monkeypatch):
    """Give the downloader a fake clock, and return the list that records its pauses."""
    pauses = []
    clock = SimpleNamespace(sleep=pauses.append, monotonic=lambda: sum(pauses))
    monkeypatch.setattr(download, "time", clock)
    monkeypatch.setattr(download, "_last_request_time", -1)
    return pauses


@contextmanager
def serving(monkeypatch, folder):
    """Serve the made-up records on loopback as the GEO mirror, and yield the server.

    To simulate failures, set ``server.faults[address]`` to a list of (status, headers, content).
    The server gives those answers in turn before it serves the real file.
    """
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.faults, server.requests = dict(records()), {}, []
        server.cache, server.pauses = folder / "cache", hurry(monkeypatch)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("AWMETA_GEO_MIRROR", f"http://127.0.0.1:{server.server_port}/geo")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(pooch, "os_cache", lambda name: server.cache)
        yield server
        server.shutdown()
