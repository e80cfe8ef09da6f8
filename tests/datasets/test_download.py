"""Downloading published files, from a server that the tests run on loopback."""

import hashlib
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pooch
import pytest

from awmeta import InputError
from awmeta.datasets import download
from awmeta.datasets.download import PublicFile, fetch
from awmeta.datasets.public import FILES

CONTENT = b"gene,a\nA,1\n"
FILE = PublicFile("set/a.csv", "owner/name/commit/a.csv", hashlib.sha256(CONTENT).hexdigest())


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if self.server.status is None:
            return
        self.send_response(self.server.status)
        self.end_headers()
        self.wfile.write(self.server.content)

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.status, server.content = [], 200, CONTENT
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(download, "HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("AWMETA_DATA", raising=False)
        yield server
        server.shutdown()


def test_a_file_is_downloaded_once_and_again_if_it_was_damaged(server):
    assert fetch(FILE).read_bytes() == CONTENT
    fetch(FILE).write_bytes(b"damaged")
    assert server.requests == ["/owner/name/commit/a.csv"]
    assert fetch(FILE).read_bytes() == CONTENT


def test_a_download_with_another_hash_is_not_kept(server, tmp_path):
    server.content = b"<html>Please log in</html>"
    with pytest.raises(InputError, match="SHA-256 differs"):
        fetch(FILE)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize("status", [404, None], ids=["gone", "no answer"])
def test_a_failed_download_says_what_to_do(server, status):
    server.status = status
    with pytest.raises(InputError, match=r"Could not download http://127.*set/a.csv.*AWMETA_DATA"):
        fetch(FILE)


def test_the_data_folder_is_used_and_never_the_network(server, monkeypatch, tmp_path):
    monkeypatch.setenv("AWMETA_DATA", str(tmp_path))
    with pytest.raises(InputError, match=r"set/a.csv is not there"):
        fetch(FILE)
    (tmp_path / "set").mkdir()
    (tmp_path / FILE.path).write_bytes(b"edited")
    with pytest.raises(InputError, match="not the published file"):
        fetch(FILE)
    (tmp_path / FILE.path).write_bytes(CONTENT)
    assert fetch(FILE) == tmp_path / FILE.path
    assert server.requests == []


def test_every_source_is_pinned_to_a_commit():
    for path, file in FILES.items():
        assert re.fullmatch(r"[\w-]+/[\w-]+/[0-9a-f]{40}/data/.+", file.source)
        assert file.source.endswith(path.partition("/")[2])
