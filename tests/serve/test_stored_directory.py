"""A directory that an earlier release served opens with its items, pages and files intact."""

import json
import shutil
from pathlib import Path

STORED_DIRECTORY = Path(__file__).parents[1] / "releases" / "c05c342" / "stored" / "serve"


def test_stored_directory_lists_its_item_shows_its_page_and_serves_its_files(
    start_server, tmp_path
):
    (item_file,) = STORED_DIRECTORY.glob("*/*/item.json")
    stored_item = json.loads(item_file.read_bytes())
    output_directory = item_file.with_name("out")
    expected_files = {path.name: path.read_bytes() for path in output_directory.glob("[!.]*")}
    assert len(expected_files) == 7
    item_path = f"/reports/{stored_item['id']}"

    with start_server(shutil.copytree(STORED_DIRECTORY, tmp_path / "served")) as server:
        (item,) = server.get("/api/reports").json()
        assert {key: item[key] for key in stored_item} == stored_item
        assert (item["state"], item["result"]["steps"]) == ("done", 74)
        assert f'href="{item_path}"' in server.get("/reports").text

        page = server.get(item_path).text
        for expected_text in ("<h1>walk.csv</h1>", ">74<", ">40 s<", f'href="{item_path}/read"'):
            assert expected_text in page
        assert server.get(f"{item_path}/read").content == expected_files["report.html"]

        downloaded_files = {
            name: server.get(f"/api{item_path}/files/{name}").content for name in item["files"]
        }
        assert downloaded_files == expected_files
