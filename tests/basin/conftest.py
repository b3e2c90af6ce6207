import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from textwrap import dedent
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

import hydroqr
from hydroqr._basin.feeds import download
from hydroqr._basin.series.time_axis import TimeAxis
from hydroqr._io.catalog.synthetic import synthetic_basin

QUICK = "horizon: 1\nquantiles: [0.1, 0.5, 0.9]\nmembers: 0\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def write_basin():
    def write(text, settings=QUICK):
        Path("basin.yaml").write_text(settings + dedent(text), encoding="utf-8")
        return hydroqr.open_basin("basin.yaml")

    return write


@pytest.fixture(scope="session")
def synthetic():
    """Two gauges over time, in steps of three hours, from 1 January to 9 April 2020."""
    ds = hydroqr.to_curves(synthetic_basin(n_gauges=2, n_days=100), step="3h")
    return hydroqr.to_series(ds.assign_coords(gauge=["upper", "lower"]))


@pytest.fixture
def set_now(monkeypatch):
    return lambda time: monkeypatch.setattr(TimeAxis, "now", lambda self: pd.Timestamp(time))


@pytest.fixture
def server(monkeypatch):
    """On loopback. ``server.answer(path, query)`` returns a body, or a status, a body and headers."""
    monkeypatch.setattr(download, "PAUSES", (0, 0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            parts = urlsplit(self.path)
            query = dict(parse_qsl(parts.query))
            own.requests.append((parts.path, query, self.headers))
            answer = own.answer(parts.path, query)
            status, body, headers = answer if isinstance(answer, tuple) else (200, answer, {})
            body = (json.dumps(body) if isinstance(body, dict) else body).encode()
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as own:
        own.requests, own.url = [], f"http://127.0.0.1:{own.server_port}"
        own.handle_error = lambda *_: None
        threading.Thread(target=own.serve_forever, args=(0.01,), daemon=True).start()
        yield own
        own.shutdown()
