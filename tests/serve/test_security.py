"""The security checks, against a server that the tests start on loopback."""

import gzip
import json
import pickle
import re
import stat
from http.client import HTTPConnection
from urllib.parse import unquote

import psutil
import pytest
from publisher_files import make_zip


def test_server_listens_on_loopback_only(server):
    sockets = psutil.Process(server.process.pid).net_connections()
    assert [connection.laddr for connection in sockets if connection.status == "LISTEN"] == [
        ("127.0.0.1", server.port)
    ]


def test_every_route_requires_the_token(server):
    paths = server.get("/openapi.json").json()["paths"]
    routes = [(method, path) for path, methods in paths.items() for method in methods]
    other_paths = "/ /datasets /api /openapi.json /api/openapi.json /static/pages.js /nothing"
    assert ("get", "/api/datasets") in routes and len(routes) > 30
    for method, path in [*routes, *(("get", path) for path in other_paths.split())]:
        assert server.request(method, path, token=False).status_code == 401, (method, path)


@pytest.mark.parametrize("transport", ["Bearer", "token", "query", "cookie"])
def test_only_the_exact_token_is_accepted(server, transport):
    def get_status(token):
        options = {
            "query": {"params": {"token": token}},
            "cookie": {"headers": {"Cookie": f"har-core-{server.port}={token}"}},
        }.get(transport, {"headers": {"Authorization": f"{transport} {token}".strip()}})
        return server.request("GET", "/api/datasets", token=False, **options).status_code

    assert get_status(server.token) == 200
    assert {
        get_status(invalid_token)
        for invalid_token in ("", server.token[:-1], server.token + "0", "é")
    } == {401}


def test_cookie_is_http_only_and_requires_an_origin_for_writes(server):
    assert "Set-Cookie" not in server.request("GET", "/?token=wrong", token=False).headers
    response = server.request("GET", f"/?token={server.token}", token=False)
    cookie, *flags = response.headers["Set-Cookie"].split("; ")
    assert (
        set(flags) == {"HttpOnly", "Path=/", "SameSite=Lax"} and server.token not in response.text
    )
    for origin, status in [({}, 403), ({"Origin": server.origin}, 404)]:
        headers = {"Cookie": cookie} | origin
        assert (
            server.request("DELETE", "/api/reports/0", token=False, headers=headers).status_code
            == status
        )


@pytest.mark.parametrize(
    "headers",
    [
        *({"Host": host} for host in ("example.test", "127.0.0.1.example.test", "localhost@a", "")),
        *({"Origin": origin} for origin in ("http://example.test", "null", "http://127.0.0.1:1")),
        {"Host": "example.test", "Origin": "http://example.test"},
    ],
    ids=str,
)
def test_foreign_host_or_origin_is_rejected_despite_a_valid_token(server, headers):
    for method in ("GET", "POST", "OPTIONS"):
        response = server.request(method, "/api/datasets", headers=headers)
        assert response.status_code == 403 and "Access-Control-Allow-Origin" not in response.headers
    assert server.request("GET", "/api/datasets", headers={"Host": "localhost:8000"}).ok


def test_pages_forbid_external_resources_framing_and_caching(server):
    for path in ("/", "/datasets", "/merges", "/models", "/api"):
        response = server.get(path)
        assert not re.search(r"""(src|href)=["']?(https?:)?//""", response.text)
        assert "default-src 'none'" in response.headers["Content-Security-Policy"]
        assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]
        assert response.headers["Cache-Control"] == "no-store"
    assert {server.request("GET", path).status_code for path in ("/docs", "/redoc")} == {404}


def start_upload(server, path, header):
    connection = HTTPConnection("127.0.0.1", server.port, timeout=30)
    connection.putrequest("POST", f"{path}&token={server.token}")
    connection.putheader(*header)
    connection.endheaders()
    return connection


def test_oversized_content_length_is_rejected_before_reading(server):
    for path, size in [("/api/reports?name=a.csv", 5_000_001), ("/api/merges?", 16_000_001)]:
        connection = start_upload(server, path, ("Content-Length", size))
        response = connection.getresponse()
        assert response.status == 413 and f"limit of {size // 10**6} MB" in response.read().decode()
        connection.close()


@pytest.mark.parametrize("failure", ["too large", "interrupted"])
def test_incomplete_upload_is_streamed_to_disk_and_then_removed(server, wait_until, failure):
    connection = start_upload(server, "/api/reports?name=a.csv", ("Transfer-Encoding", "chunked"))
    chunk = b"%x\r\n%s\r\n" % (2_600_000, bytes(2_600_000))
    connection.send(chunk)
    wait_until(lambda: sum(path.stat().st_size for path in server.list_files()) > 2_000_000)
    if failure == "too large":  # the response precedes the end of the body
        connection.send(chunk)
        assert connection.getresponse().status == 413
    connection.close()
    wait_until(lambda: not any((server.directory / "reports").iterdir()))
    assert server.get("/api/reports").json() == []


def test_zip_path_traversal_and_zip_bomb_are_rejected(server):
    traversal = server.upload("datasets/upload", "a.zip", make_zip({"../../../../out.csv": "x"}))
    bomb = server.upload(
        "datasets/upload", "b.zip", make_zip({"big.gz": gzip.compress(bytes(6_000_000))})
    )
    assert "outside the zip's root" in traversal["message"] and "more than 5 MB" in bomb["message"]
    assert {path.name for path in server.list_files()} == {"a.zip", "b.zip", "item.json"}
    assert not list(server.directory.parent.rglob("out.csv"))


def test_manifest_cannot_reference_files_outside_its_directory(server, walk_csv):
    manifest = {"manifest.csv": f"file,subject,labels\n{walk_csv},p1,walking\n"}
    item = server.upload("datasets/upload", "a.zip", make_zip(manifest))
    assert item["state"] == "failed" and "outside the manifest's directory" in item["message"]


def test_dataset_name_is_not_interpreted_as_a_path(server, walk_csv):
    response = server.request("POST", "/api/datasets", json={"name": str(walk_csv)})
    assert response.status_code == 422 and "Unknown data set" in response.json()["detail"]


def test_report_rejects_settings_that_name_a_file(server, walk_csv):
    item = server.upload("reports", "a.csv", b"nothing")
    assert (
        server.request("POST", f"{item['path']}/retry", json={"model": str(walk_csv)}).status_code
        == 422
    )
    options = {"params": {"name": "a.csv", "model": str(walk_csv)}, "data": b"nothing"}
    assert server.request("POST", "/api/reports", **options).status_code == 422


def test_uploaded_model_is_never_unpickled(server, tmp_path):
    class FileCreator:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    for protocol in (0, 5):
        item = server.upload("models/upload", "model.json", pickle.dumps(FileCreator(), protocol))
        assert item["state"] == "failed" and re.search("a pickle|not a har-core", item["message"])
    assert not (tmp_path / "ran").exists()


def test_names_are_escaped_and_files_are_private_and_confined(server, walk_csv):
    name = '../../<script>"x"\r\nSet-Cookie: a=1 {{7*7}} Zoë\u202e.csv'
    item = server.upload("reports", name, walk_csv.read_bytes(), placement="trunk")
    page = item["path"].removeprefix("/api")
    for path in ("/", page, f"{page}/delete", f"{page}/read"):
        text = server.get(path).text
        assert "<script>" not in text and "{{7" in text and "\u202e" not in text
    assert server.get(f"{page}/read").headers["Content-Security-Policy"].startswith("sandbox")
    headers = server.get(f"{item['path']}/files/report.html").headers
    assert "Set-Cookie" not in headers and headers["Content-Disposition"].startswith("attachment")
    assert re.search(r"''[^/\r\n\"]*Zoë[^/]*report\.html$", unquote(headers["Content-Disposition"]))

    item_directory = server.directory / "reports" / item["id"]
    assert all(path.is_relative_to(item_directory) for path in server.list_files())
    assert json.loads((item_directory / "item.json").read_bytes())["format_version"] == 1
    for file_name in ("..%2Fitem.json", "%2E%2E", "item.json", ".har-core-files.json"):
        assert server.request("GET", f"{item['path']}/files/{file_name}").status_code == 404
    assert server.request("GET", "/static/..%2F_guard.py").status_code == 404
    all_paths = [server.directory, *server.directory.rglob("*")]
    assert not [path for path in all_paths if stat.S_IMODE(path.stat().st_mode) & 0o077]
