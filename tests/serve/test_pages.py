"""End-to-end tests of the pages in headless Chromium."""

import re
import zipfile

import pandas as pd
import pytest

from har_core import count_steps, read_recording
from har_core.activity import load_model
from har_core.clinical import read_summary

playwright = pytest.importorskip(
    "playwright.sync_api", reason="needs playwright, from the dev extra"
)
expect = playwright.expect
MARKUP = "<img src=x onerror=alert(1)>"
JOB_TIMEOUT_MS = 300_000  # the first job may have to compile the step counter


@pytest.fixture
def page(browser, server):
    """A phone-sized page, opened by the shortcut. Script errors and external requests fail."""
    with browser.new_context(viewport={"width": 360, "height": 700}) as context:
        page, errors, requested_urls = context.new_page(), [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("dialog", lambda dialog: errors.append(dialog.message))
        page.on("console", lambda message: "Policy" in message.text and errors.append(message.text))
        page.on("request", lambda request: requested_urls.append(request.url))
        page.goto((server.directory / "open-har-core.html").as_uri())
        page.wait_for_url(f"{server.origin}/")  # the token was removed from the URL
        yield page
    assert not errors
    assert not [url for url in requested_urls[1:] if not url.startswith((server.origin, "data:"))]


def activate_control(page, name, role="button"):
    """Press Enter on a control, after checking the page's width and its field labels."""
    page.wait_for_load_state()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    unlabelled = "fields => fields.filter(field => !field.labels.length).length"
    assert not page.locator("input:not([type=hidden]), select, textarea").evaluate_all(unlabelled)
    page.get_by_role(role, name=name, exact=True).first.press("Enter")


def follow_link(page, name):
    with page.expect_navigation():
        activate_control(page, name, "link")


def submit_and_wait(page, name, state="Ready"):
    with page.expect_navigation():
        activate_control(page, name)
    badge = page.locator("h1 + p .state:not(.waiting, .running)")
    badge.wait_for(timeout=JOB_TIMEOUT_MS)
    page.wait_for_load_state()
    assert badge.inner_text() == state, page.inner_text("main")


def download_file(page, name, directory):
    with page.expect_download() as download_info:
        activate_control(page, name, "link")
    download_info.value.save_as(target := directory / download_info.value.suggested_filename)
    return target


def drop_file(page, name, text):
    script = (
        "([name, text]) => { const d = new DataTransfer(); d.items.add(new File([text], name));"
    )
    data_transfer = page.evaluate_handle(script + " return d; }", [name, text])
    page.locator(".drop").dispatch_event("drop", {"dataTransfer": data_transfer})


def test_dropped_file_prompts_for_its_rate_then_is_reported_and_deleted(
    page, server, walk_csv, tmp_path
):
    drop_file(page, f"{MARKUP}.csv", pd.read_csv(walk_csv)[list("xyz")].to_csv(index=False))
    page.get_by_label("Where was the sensor worn?").select_option("trunk")
    submit_and_wait(page, "Make the report", "Needs your answer")
    expect(page.locator("h1")).to_have_text(f"{MARKUP}.csv")
    expect(page.locator(".note")).to_contain_text("“Samples per second”")
    page.get_by_label("Samples per second").fill("100")
    submit_and_wait(page, "Go on")

    steps = count_steps(read_recording(walk_csv), placement="trunk").count
    displayed_steps = int(page.locator("dt:text('Steps in all') + dd").inner_text())
    assert displayed_steps == pytest.approx(steps, abs=1) and displayed_steps > 30
    zipfile.ZipFile(download_file(page, "Download it with its tables", tmp_path)).extractall(
        tmp_path
    )
    assert read_summary(tmp_path).totals["steps"] == displayed_steps
    report_path = download_file(page, "Download the report", tmp_path)
    assert report_path.read_bytes() == (tmp_path / "report.html").read_bytes()
    follow_link(page, "Read the report")
    expect(page.locator("body")).to_contain_text("research use")

    page.go_back()
    follow_link(page, "Delete this report…")
    with page.expect_navigation():
        activate_control(page, "Delete")
    assert not server.list_files()


def test_datasets_are_merged_and_a_trained_model_classifies(
    page, server, make_study_zip, walk_csv, tmp_path
):
    zips = {"leeds": make_study_zip(), "york": make_study_zip("wlk", MARKUP, seed=2)}
    for name, content in zips.items():
        follow_link(page, "Data sets")
        upload = {"name": f"{name}.zip", "mimeType": "application/zip", "buffer": content}
        page.get_by_label("Drop a zip here").set_input_files(upload)
        submit_and_wait(page, "Add the zip")

    follow_link(page, "Match its labels")
    for label, expected_name in {"wlk": "walking", MARKUP: "sitting"}.items():
        card = page.get_by_role("group", name=label, exact=True)
        nearest = card.locator("tbody tr").nth(1)
        expect(nearest.get_by_role("img")).to_be_visible()
        nearest.get_by_role("button").press("Enter")
        expect(card.get_by_label("Common name")).to_have_value(expected_name)
    row = page.get_by_role("group", name="wlk").locator("tbody tr").nth(1)
    expect(row.locator(".number")).to_have_text(["4", re.compile(r"^0\.\d\d$")])  # as in the thesis
    submit_and_wait(page, "Save the names")

    follow_link(page, "Data sets")
    page.locator("select").select_option("hapt")
    submit_and_wait(page, "Add this data set")

    follow_link(page, "Merge")
    page.get_by_label("hapt").uncheck()
    expect(page.locator("[name=labels]:visible")).to_have_count(2)
    activate_control(page, "Tick none")
    activate_control(page, "Merge")
    expect(page.get_by_role("alert")).to_have_text("Tick at least one box under “Placements”.")
    page.get_by_label("trunk").check()
    submit_and_wait(page, "Merge")
    merged = pd.read_parquet(download_file(page, "Download the merged file", tmp_path))
    sizes = merged.groupby(["dataset", "label"], observed=True).size().to_dict()
    assert sizes == {(name, label): 2000 for name in zips for label in ("sitting", "walking")}

    submit_and_wait(page, "Train")
    model = load_model(download_file(page, "Download the model", tmp_path))
    (score,) = model.card["scores"]
    assert (model.classes, score["people"]) == (("sitting", "walking"), 4)
    assert score["data"] == "leeds and york"
    tile = page.locator("dt:text('Score on unseen people') + dd")
    expect(tile).to_have_text(f"{score['macro_f1']:.2f}")

    page.get_by_text("Or paste samples").press("Enter")
    page.get_by_label("Samples per second").fill("100")
    page.locator("textarea").fill("0,0,1\n0,0")
    activate_control(page, "Classify the samples")
    expect(page.get_by_role("alert").last).to_contain_text("Line 2 is not three numbers")
    from_excel = pd.read_csv(walk_csv)[list("xyz")][500:1500].to_csv(
        sep="\t", decimal=",", index=False
    )
    page.locator("textarea").evaluate("(area, text) => area.value = text", from_excel)
    activate_control(page, "Classify the samples")
    expect(page.locator("output")).to_have_text("walking: 10 s", timeout=JOB_TIMEOUT_MS)

    page.get_by_label("Drop a recording here").set_input_files(walk_csv)
    submit_and_wait(page, "Classify the file")
    expect(page.locator("tbody th").first).to_have_text("walking")
    assert (
        pd.read_csv(download_file(page, "Download every answer", tmp_path))["activity"][2]
        == "walking"
    )

    follow_link(page, "Data sets")
    follow_link(page, "york")
    follow_link(page, "Delete this data set…")
    expect(page.locator(".error li")).to_have_count(3)
    with page.expect_navigation():
        activate_control(page, "Delete")
    expect(page.locator(".items a")).to_have_text(["hapt", "leeds"])
    assert {path.relative_to(server.directory).parts[0] for path in server.list_files()} == {
        "datasets"
    }


def test_item_page_polls_and_stops_its_job(page, server, walk_csv):
    blocked_job = server.start_blocked_job()
    page.get_by_label("Drop a recording here").set_input_files(walk_csv)
    page.get_by_label("Where was the sensor worn?").select_option("trunk")
    with page.expect_navigation():
        activate_control(page, "Make the report")
    expect(page.get_by_role("status")).to_have_text("Waiting to start")
    submit_and_wait(page, "Stop", "Stopped")
    with page.expect_navigation():
        activate_control(page, "Try again")
    server.request("POST", f"{blocked_job}/stop")
    expect(page.get_by_role("link", name="Read the report")).to_be_visible(timeout=JOB_TIMEOUT_MS)


def test_browser_without_the_token_is_prompted_for_it(page, server):
    page.context.clear_cookies()
    page.reload()
    page.get_by_label("Or paste the token").fill(server.token)
    with page.expect_navigation():
        activate_control(page, "Open")
    expect(page.locator("h1")).to_have_text("Make a report")
    assert page.evaluate("document.cookie") == ""
