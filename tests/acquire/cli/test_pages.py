"""The live view, in a real browser."""

import base64
import http.client
import io
import os
import re
import shutil
import subprocess
import threading
import time
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
from matplotlib.image import imread

import acquire
from acquire.measuring.watching import Watcher, WatchServer
from acquire.recording.lock import writer_lock
from tests.acquire.measuring.labs import SITES, Operated, cut_short, scan, sites
from tests.acquire.measuring.test_replay import OLD, SMALL
from tests.helpers import SOUNDER, campaign, positions_in, sounder, wait_for

MARKUP = "</script><img src=x onerror=alert(1)>{{ 7 * 7 }} & $x$"


@contextmanager
def visiting(browser, url, width=1100):
    """Fails on any console error, dialog or request to anywhere else."""
    page, trouble = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: trouble.append(dialog.message))
    page.on("request", lambda request: request.url.startswith((url, "data:")) or trouble.append(request.url))
    page.goto(url)
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.close()
    assert trouble == []


@contextmanager
def watching(path):
    with WatchServer(path) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def marked_up(path, **options):
    changes = {"title": MARKUP, "notes": MARKUP, "regions": {MARKUP: {"x": ["0 cm", "5 cm"]}}}
    return acquire.run(campaign(changes, **options), path, simulate=True)


@pytest.mark.slow
def test_the_live_page_advances_and_sees_the_run_die(browser, tmp_path):
    source, path = marked_up(tmp_path / "source.db", columns=40, rows=10), tmp_path / "r.db"
    with subprocess.Popen([*SOUNDER, "replay", source.path, "--out", path, "--speed", "500"]) as run:
        try:
            wait_for(lambda: positions_in(path) >= 0)
            with watching(path) as server, visiting(browser, server.url) as page:
                page.wait_for_selector("#estimates td")
                assert [page.inner_text(part) for part in ("#title", "#notes", "#state")] == [
                    MARKUP,
                    MARKUP,
                    "replaying",
                ]
                assert page.inner_text("#progress").endswith(" left")
                done, curve = page.get_attribute("#bar", "value"), page.get_attribute("#sweep polyline", "points")
                page.wait_for_selector(f"#bar:not([value='{done}'])")
                assert page.get_attribute("#sweep polyline", "points") != curve
                run.kill()
                page.wait_for_selector("#state:text('died')")
                advised = page.inner_text("#detail code").split()[1:]
                assert sounder(*advised, source.path, "--out", path).status == 0
                page.wait_for_selector("#state:text('complete')")
        finally:
            run.kill()


def bar_of(page):
    return page.evaluate("byId('bar').position")


@pytest.mark.slow
def test_the_replay_of_an_old_recording_is_shown_with_the_time_that_its_speed_leaves(browser, tmp_path):
    old, path = acquire.Recording(OLD), tmp_path / "r.db"
    whole_s = (old.visits[-1].time - old.visits[0].times[0]) / 0.75
    with subprocess.Popen([*SOUNDER, "replay", OLD, "--out", path, "--speed", "0.75"]) as run:
        try:
            with watching(path) as server, visiting(browser, server.url) as page:
                page.wait_for_selector("#state:text('replaying')")
                left_s = float(re.search(r"(\d+) s left$", page.inner_text("#progress"))[1])
                assert 0.5 * whole_s < left_s <= whole_s + 0.5
        finally:
            run.kill()


@pytest.mark.slow
def test_the_page_follows_a_run_from_before_its_start_through_its_prompts_into_another(browser, tmp_path):
    path = tmp_path / "r.db"
    command = [*SOUNDER, "watch", path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as watch:
        try:
            with visiting(browser, watch.stdout.readline().strip()) as page:

                def shows(state, detail=""):
                    page.wait_for_selector(f"p:has(#state:text-is('{state}')):has-text('{detail}')")

                def runs(news):
                    if getattr(news, "done", None) == 1:
                        shows("running")
                        assert "left for the full grid" in page.inner_text("#progress")

                shows("absent")
                asked = {
                    "confirm": "Ready",
                    "isolation": "50 ohm load",
                    "reference": "reference path",
                    "antennas": "Take out",
                }
                spec = campaign(SMALL | {"title": "First", "calibration.isolation": True})
                lab = Operated(spec, **{task: [partial(shows, "waiting", words)] for task, words in asked.items()})
                lab.run(path, listeners=[runs])
                shows("complete")
                assert lab.tasks == list(asked)
                path.unlink()
                shows("absent")
                assert (page.inner_text("h1"), page.is_visible("#grid")) == ("sounder watch", False)
                cut_short(campaign(SMALL | {"title": "Second"}, columns=4), path, 2)
                shows("stopped", "sounder run --resume")
                assert (page.inner_text("h1"), bar_of(page)) == ("Second", 0.25)
                with writer_lock(path):
                    os.utime(path, (time.time() - 600,) * 2)
                    shows("stalled", "10 min")
                path.write_bytes(path.read_bytes()[:9000])
                shows("unreadable", "sounder recover")
        finally:
            watch.kill()


@pytest.mark.slow
def test_a_run_that_stopped_early_shows_one_decay_and_a_full_bar(browser, tmp_path):
    path = acquire.run("office", tmp_path / "r.db", simulate=True, until_precise=0.03).path
    with watching(path) as server, visiting(browser, server.url, 390) as page:
        decay_ns = float(page.inner_text("#estimates td >> nth=1"))
        assert decay_ns == pytest.approx(float(re.search(r"decay is (\S+)", page.inner_text("#detail"))[1]), abs=0.051)
        assert (bar_of(page), "were enough" in page.inner_text("#progress")) == (1, True)
        assert "`" not in page.inner_text("body")


@pytest.mark.slow
def test_a_scan_shows_its_current_angle_and_a_site_under_the_noise_no_gain(browser, tmp_path):
    with watching(cut_short(scan(), tmp_path / "scan.db", 3).path) as server, visiting(browser, server.url) as page:
        page.wait_for_selector("#scan polyline")
        assert "latest pointing, at azimuth 30°" in page.inner_text("#strongest")
        assert page.inner_text("#latest-title") == "Latest sweep, at azimuth 30°"
    listed = [SITES[0], SITES[1] | {"simulation": {"room": "office", "walls": 20, "blockage": "200 dB"}}]
    path = acquire.run(sites(None, listed), tmp_path / "sites.db", simulate=True).path
    with watching(path) as server, visiting(browser, server.url) as page:
        levels = [page.inner_text(f"#sites tr:nth-child({row}) td:nth-child(5)") for row in (2, 3)]
        assert (float(levels[0]) < 0, levels[1]) == (True, "under the noise")
        assert "no signal above the noise" in page.inner_text("#places-note")


@pytest.mark.slow
def test_the_profile_over_time_shows_a_blockage_and_leaves_a_gap_empty(browser, tmp_path):
    path = cut_short("walk", tmp_path / "r.db", 150).path
    os.utime(path, (time.time() - 10,) * 2)
    recording = acquire.run("walk", path, simulate=True, resume=True)
    span_s = recording.visits[-1].time - recording.visits[0].time + 0.1
    with watching(path) as server, visiting(browser, server.url) as page:
        page.wait_for_selector("#profiles image")
        picture = page.get_attribute("#profiles image", "href").partition(",")[2]
        assert page.inner_text("#progress") == "200 sweeps"
    pixels = imread(io.BytesIO(base64.b64decode(picture)))
    before, blocked, gap = (pixels[:, int(at_s / span_s * pixels.shape[1])] for at_s in (2, 10, 20))
    direct = before[:, 1].argmax()  # the colours grow greener with the level
    levels_db = np.interp(
        [before[direct, 1], blocked[direct, 1]], np.array([1, 82, 145, 201, 231]) / 255, np.linspace(-50, 0, 5)
    )
    assert (levels_db[0] - levels_db[1], gap[:, 3].max()) == (pytest.approx(18, abs=2), 0)


@pytest.mark.slow
def test_both_ends_show_each_link_and_the_map_of_the_latest(browser, tmp_path):
    with watching(cut_short("mimo", tmp_path / "r.db", 6).path) as server, visiting(browser, server.url, 390) as page:
        co_polar, cross_polar = (float(page.inner_text(f"#links tr:nth-child({row}) td >> nth=2")) for row in (2, 3))
        assert (page.locator("#links tr").count(), co_polar > cross_polar + 5) == (5, True)
        assert "other x = 0 cm" in page.inner_text("#places-title")


def test_a_run_that_holds_the_lock_and_writes_nothing_has_stalled(tmp_path, demo):
    (tmp_path / "cut.db").write_bytes(demo.path.read_bytes()[:200_000])
    path = acquire.recover(tmp_path / "cut.db", tmp_path / "r.db").path
    with writer_lock(path):
        os.utime(path, (time.time() - 600,) * 2)
        assert Watcher(path).state()["state"] == "stalled"
    assert Watcher(demo.path).state()["state"] == "complete"


def test_the_live_server_is_local_and_only_reads(tmp_path, demo):
    path = shutil.copy(demo.path, tmp_path / "r.db")
    with watching(path) as server:

        def status(method, route, **headers):
            connection = http.client.HTTPConnection(*server.server_address, timeout=30)
            connection.request(method, route, headers=headers)
            return connection.getresponse().status

        assert server.server_address[0] == "127.0.0.1"
        assert [status("GET", "/state"), status("GET", "/r.db"), status("POST", "/state")] == [200, 404, 501]
        assert status("GET", "/state", Host="elsewhere.example") == 403
    assert path.read_bytes() == demo.path.read_bytes()
