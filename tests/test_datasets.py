import hashlib
import http.server
import json
import threading
from importlib import resources

import pandas as pd
import pytest

import evidence as ev

RAW = resources.files("evidence.tables").joinpath("german.data").read_bytes()
HEADER = ",".join([*(f"Attribute{i}" for i in range(1, 21)), "class"])


def test_the_shipped_copy_is_ucis():
    assert hashlib.sha256(RAW).hexdigest() == "b21f3d81db8071257d5ff1deaeba1fd4303b62712e6fcc9715c7a86202cb5871"


def test_both_codings(german):
    table = ev.datasets.german_credit()
    assert table.shape == german.shape == (1000, 21) and table["bad"].sum() == 300
    assert (table.dtypes == "category").sum() == 13
    assert set(german["purpose"][table["purpose"] == "A410"]) == {10}


@pytest.fixture
def uci(monkeypatch):
    """A stand-in for the repository on this machine. Its `fault` says how it misbehaves."""
    released = threading.Event()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests += 1
            if server.fault == "slow":
                released.wait(10)
                return
            data = {
                "name": "credit",
                "data_url": f"{address}/data.csv",
                "variables": [],
                "additional_info": None,
                "intro_paper": None,
            }
            body = json.dumps({"status": 404 if server.fault == "unknown" else 200, "data": data}).encode()
            if self.path == "/data.csv":
                body = HEADER.encode() + b"\n" + RAW.replace(b" ", b",")[: 5000 if server.fault == "cut" else None]
            self.send_response(500 if server.fault == "down" else 200)
            self.end_headers()
            self.wfile.write(b"<html>" if server.fault == "garbled" else body)

        def log_message(self, *_):
            pass

    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.fault, server.requests, address = None, 0, f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("ucimlrepo.fetch.API_BASE_URL", f"{address}/api")
    yield server
    released.set()
    server.shutdown()
    server.server_close()


def test_a_download_equals_the_copy_and_is_cached(uci, tmp_path):
    for _ in range(2):
        pd.testing.assert_frame_equal(
            ev.datasets.german_credit(download=True, cache_dir=tmp_path), ev.datasets.german_credit()
        )
    assert uci.requests == 2


def test_a_damaged_cache_is_replaced(uci, tmp_path):
    first = ev.datasets.uci(7, cache_dir=tmp_path)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:9000])
    pd.testing.assert_frame_equal(ev.datasets.uci(7, cache_dir=tmp_path), first)


@pytest.mark.parametrize("fault", ["slow", "unknown", "down", "garbled", "cut"])
def test_a_failed_download_leaves_no_cache(uci, tmp_path, fault):
    uci.fault = fault
    with pytest.raises(ev.DownloadError, match=r"UCI table 144|whole German"):
        ev.datasets.german_credit(download=True, timeout=0.3 if fault == "slow" else 30, cache_dir=tmp_path)
    assert not list(tmp_path.iterdir())
