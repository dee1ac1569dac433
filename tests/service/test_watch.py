"""`labctl watch`, in Chromium."""

import httpx
from playwright.sync_api import expect

import labctl
from tests.support.experiments import cli, start_cli
from tests.support.lab import lab


def test_the_page_follows_a_run_from_before_its_start_to_its_end(page, tmp_path):
    out = tmp_path / "out"
    with start_cli("watch", out, "--port", "0") as process:
        try:
            url = process.stdout.readline().strip()
            page.goto(url)
            expect(page.locator("#state")).to_contain_text("Waiting for a sweep")

            def progress(task, done, total):
                if done == 10:
                    expect(page.locator("#count")).to_contain_text("10 of 18 rows")
                    expect(page.locator("#values")).to_contain_text("psu.volts12 V")
                    expect(page.locator("figcaption")).to_have_count(5)
                    expect(page.locator("figure").nth(1).locator("path")).to_have_count(3)

            labctl.run_experiment(lab(tmp_path), out, progress=progress, record={"serial": "<b>SN7</b>"})
            expect(page.locator("#state")).to_have_text("The run is complete.")
            expect(page.locator("#subtitle")).to_have_text("cube.h5 · serial <b>SN7</b> · simulated data")
            assert httpx.get(f"{url}/api/sweep", headers={"Origin": "http://other.example"}).status_code == 403
        finally:
            process.terminate()
    assert process.returncode == 0
    expect(page.locator("#state")).to_contain_text("out of date")


def test_a_file_that_is_no_cube_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("hello")
    assert "notes.txt" in cli("watch", tmp_path / "notes.txt", status=2).stderr
