"""Downloads from an unreliable server on loopback, and the lists of files to download."""

import os
import re
import shutil
import ssl
import subprocess
import tarfile
from pathlib import Path

import pooch.core
import pytest
from publisher_files import make_published_files, make_zip

from har_core.datasets import fetch_dataset, get_availability, load_dataset
from har_core.datasets._cards import get_card, list_downloads
from har_core.datasets._parsers import get_parser
from har_core.errors import InputError, MissingDataError

FILE_COUNTS = {
    "pebble": 63,
    "selfback": 34 * 9,
    "weda_fall": 619 + 350,
    "parkinson_at_home": 42 * 2,
    "movingreality": 12 * 4,
    "affectiveroad": 13 * 2 + 2,
    "qrowd": 6,
    "ulift": 370,
    "ichi14": 47,
}
BUS, TRAIN, WALK = (f"/datasets/{mode}.csv" for mode in ("bus", "train", "walk"))


@pytest.fixture
def server(publisher):
    for path, text in make_published_files("qrowd").items():
        publisher.add_file(path, text.encode())
    return publisher


def test_transient_statuses_are_retried_with_backoff(server):
    server.responses[TRAIN] = [(503, {}), (500, {}), (429, {})]
    assert fetch_dataset("qrowd") and server.delays_s == [1, 2, 3]
    assert server.requests == [BUS, *[TRAIN] * 4, WALK]


@pytest.mark.parametrize(
    ("retry_after", "expected_s"), [("30", [1, 30]), ("86400", [1, 120]), ("soon", [1])]
)
def test_retry_after_is_honoured_up_to_a_limit(server, retry_after, expected_s):
    server.responses[BUS] = [(429, {"Retry-After": retry_after})]
    assert fetch_dataset("qrowd") and server.delays_s == expected_s


def test_a_broken_connection_is_retried(server):
    server.responses[BUS] = [(200, {"Content-Length": "99"})]
    assert fetch_dataset("qrowd") and server.requests == [BUS, BUS, TRAIN, WALK]


def test_completed_files_are_not_downloaded_again(server, cache):
    server.responses[WALK] = [(503, {})] * 5
    with pytest.raises(MissingDataError, match=r"HTTP 503\. 2 of 3 files") as error:
        fetch_dataset("qrowd")
    assert (error.value.code, error.value.fields["saved_count"]) == ("http_error", 2)
    assert (get_availability("qrowd"), server.delays_s) == ("missing", [1, 2, 3, 4])
    server.requests.clear()
    assert fetch_dataset("qrowd") and server.requests == [WALK]
    assert len(load_dataset("qrowd", population="all").recordings) == 3
    assert not list((cache / "downloads").iterdir())


def test_an_interrupted_download_resumes(server, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    server.responses[TRAIN] = [(503, {})]
    monkeypatch.setattr(pooch.core.time, "sleep", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fetch_dataset("qrowd")
    assert fetch_dataset("qrowd") and server.requests == [BUS, TRAIN, TRAIN, WALK]


def test_a_saved_file_that_does_not_parse_is_discarded(server):
    valid_content, server.files[BUS] = server.files[BUS], b"<html>Sign in</html>"
    server.responses[TRAIN] = [(404, {})]
    with pytest.raises(MissingDataError, match="HTTP 404"):
        fetch_dataset("qrowd")
    server.files[BUS] = valid_content
    with pytest.raises(InputError, match=r"bus\.csv of qrowd"):
        fetch_dataset("qrowd")
    assert fetch_dataset("qrowd") and not server.delays_s


@pytest.mark.parametrize("status", [202, 204, 200])
@pytest.mark.parametrize("checksum", [None, f"md5:{'0' * 32}"])
def test_an_empty_response_is_a_rejection_and_is_not_retried(publisher, cache, status, checksum):
    publisher.add_file("umafall.zip", b"never sent", checksum)
    publisher.responses["/umafall.zip"] = [(status, {})]
    with pytest.raises(MissingDataError, match=r"browser.*har data add umafall") as error:
        fetch_dataset("umafall")
    assert error.value.code == "download_rejected"
    assert len(publisher.requests) == 1 and not cache.exists()


def test_an_untrusted_certificate_is_reported_without_retries(publisher, tmp_path, monkeypatch):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl on the PATH")
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    options = "-x509 -nodes -newkey rsa:2048 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    command = ["openssl", "req", *options.split(), "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    publisher.tls_context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    publisher.tls_context.load_cert_chain(certificate, key)
    publisher.add_file("hapt.zip", make_zip(make_published_files("hapt")), scheme="https")
    with pytest.raises(MissingDataError, match=r"self.signed.*REQUESTS_CA_BUNDLE") as error:
        fetch_dataset("hapt")
    assert (error.value.code, publisher.delays_s) == ("certificate_error", [])
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    assert fetch_dataset("hapt")


def test_a_failed_tls_handshake_is_a_connection_error(publisher):
    publisher.add_file("hapt.zip", b"never sent", scheme="https")
    publisher.verify_request = lambda *_: False  # close each connection without a response
    with pytest.raises(MissingDataError) as error:
        fetch_dataset("hapt")
    assert (error.value.code, len(publisher.delays_s)) == ("connection_failed", 4)


def test_a_redirect_is_followed(server):
    server.files["/moved.csv"] = server.files[BUS]
    server.responses[BUS] = [(302, {"Location": "/moved.csv"})]
    assert fetch_dataset("qrowd") and server.requests[:2] == [BUS, "/moved.csv"]


@pytest.mark.parametrize("name", FILE_COUNTS)
def test_file_urls_are_pinned_to_a_commit_and_match_the_parser(name):
    downloads = list_downloads(name)
    assert len({download.file for download in downloads}) == len(downloads) == FILE_COUNTS[name]
    for download in downloads:
        assert re.search(rf"(^|/)({get_parser(get_card(name)).file_pattern})$", download.file)
        assert re.fullmatch(rf"https://\S+/[0-9a-f]{{40}}/(\S+/)?{download.file}", download.url)


@pytest.mark.parametrize("name", sorted(set(FILE_COUNTS) - {"pebble"}))  # its mirror is CSV, not C
def test_downloads_include_every_mirrored_file(name):
    archive = Path(os.environ.get("HAR_DATA_MIRROR", ""), f"{name}.tar.xz")
    if not archive.is_file():
        pytest.skip(f"needs the {name} data set: set HAR_DATA_MIRROR to a directory that has it")
    urls = [download.url for download in list_downloads(name)]
    with tarfile.open(archive) as files:
        paths = [file.name for file in files if file.isfile() and file.name != "README.md"]
    assert paths and not [path for path in paths if not any(url.endswith(path) for url in urls)]
