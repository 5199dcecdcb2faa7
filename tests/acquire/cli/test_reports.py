"""Reports of every kind: in a real browser, on paper, and as files for LaTeX."""

import csv
import io
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import acquire
import analysis
from acquire.exporting.publishing import write_study
from acquire.files import outputs
from analysis import Diagnostic
from tests.acquire.cli.test_pages import MARKUP, visiting
from tests.analysis.array.both_ends import pairs_of, room_sweeps
from tests.analysis.drawing.test_main_figure import room, series
from tests.helpers import FREQUENCY_HZ, campaign, diffuse, grid, sounder

pytestmark = pytest.mark.slow

NAMES = ["50% R&D_lab", "Büro #2 {süd}", "Łódź ą", "$x$ ~^\\", "[a]", "=1+1", "実験室 λ", 'Лаб "3"']
A_KEY = re.compile(r"\b[a-z]+(_[a-z0-9]+)*_(db|ns|hz|deg|m|s)\b")


def tool(name):
    return shutil.which(name) or pytest.skip(f"no {name} on the PATH")


def uri(path):
    return Path(path).as_uri()


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    """A small grid in the office, with its report and its files in `folder`."""
    folder = tmp_path_factory.mktemp("office")
    changes = {"grid": {"x": {"stop": "60 cm", "step": "3 cm"}, "y": {"stop": "14 cm", "step": "3.5 cm"}}}
    changes |= {"instruments.analyser.driver": "keysight-pna"}
    recording = acquire.run(campaign(changes, base="office"), folder / "r.db", simulate=True)
    return folder, acquire.report(recording, folder / "r.html", figures=folder / "paper")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Many sites with awkward names, in six conditions: its tables are longer and wider than a page."""
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(0)
    sites = []
    for row in range(72):
        distance_m, condition = 1.5 + row / 2, ["los", "nlos", *NAMES[:4]][row % 6]
        metrics = {"rms_delay_spread_ns": 8.0, "decay_ns": 12.0, "azimuth_spread_deg": 40.0, "k_factor_db": 3.0}
        metrics = {key: value * rng.uniform(0.7, 1.4) for key, value in metrics.items()}
        loss_db = 48 + 20 * np.log10(distance_m) + rng.normal()
        name = f"{NAMES[row % len(NAMES)]} {row}"
        sites.append(analysis.Site(name, distance_m, loss_db, condition, frequency_hz=6e9, metrics=metrics))
    found, page = analysis.study_sites(sites), outputs.claim(folder / "r.html", outputs.REPORT)
    write_study(found, page, folder / "paper", "pdf", [], acquire.Processing())
    return folder, found


def printed(browser, path):
    """The lines of text on paper."""
    with visiting(browser, uri(path)) as page:
        page.pdf(path=path.with_suffix(".pdf"), format="A4")
    return subprocess.check_output([tool("pdftotext"), "-layout", path.with_suffix(".pdf"), "-"], text=True).split("\n")


def copied(page, act):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    act()
    text = page.evaluate("navigator.clipboard.readText()")
    return list(csv.DictReader(io.StringIO(text), dialect="excel-tab"))


def saved(page, selector):
    with page.expect_download() as download:
        page.click(selector)
    return download.value.suggested_filename, Path(download.value.path()).read_bytes()


def test_print_holds_every_path_and_what_was_folded(browser, office):
    folder, result = office
    lines, paths = printed(browser, folder / "r.html"), result.paths.paths
    rows = [line for line in lines if re.match(r"\s*\d+\s+\d+\.\d{3}\s*±", line)]
    assert len(rows) == len(paths) > 15
    for row, path in zip(rows, paths, strict=True):
        assert (row.split()[1], path.text("power_db") in row) == (path.text("delay_ns"), True)
    assert any("Rake capture, first 16 paths" in line for line in lines)
    assert any("keysight-pna" in line for line in lines)


def test_print_holds_every_row_and_column_of_a_study(browser, study):
    folder, found = study
    lines = printed(browser, folder / "r.html")
    for site in found.sites:
        ending = r"\s+".join(f"{value:.1f}" for value in (site.path_loss_db, *site.metrics.values()))
        assert sum(bool(re.search(rf"\s{site.distance_m:g}\s+{ending}$", line)) for line in lines) == 1
    # Six conditions, and then the standard's two columns.
    assert sum(bool(re.search(r"(\s+[\d.]+){6}\s+150\s+150$", line)) for line in lines) == 1


def test_a_copied_table_reads_back_with_its_intervals(browser, office):
    folder, result = office
    with visiting(browser, uri(folder / "r.html")) as page:
        rows = copied(page, lambda: page.click("#paths button"))
        assert [float(row["Delay (ns)"]) for row in rows] == [path.delay_ns for path in result.paths.paths]
        ends = [(float(row["Power (dB) low"]), float(row["Power (dB) high"])) for row in rows]
        assert ends == [tuple(path.intervals["power_db"]) for path in result.paths.paths]

        def by_hand():
            page.evaluate("""() => {
                const rows = document.querySelector("#room-parameters table").rows;
                getSelection().setBaseAndExtent(rows[0].cells[0].firstChild, 2, rows[1].cells[2], 1);
            }""")
            page.keyboard.press("Control+c")

        (row,) = copied(page, by_hand)
        found = [float(row[f"All positions{end}"]) for end in ("", " low", " high")]
        assert found == [result.room.parameters["decay_ns"], *result.room.intervals["decay_ns"]]


def test_copied_names_stay_text(browser, study):
    folder, found = study
    with visiting(browser, uri(folder / "r.html"), 390) as page:
        rows = copied(page, lambda: page.click("#sites button"))
        assert page.locator("#sites td:first-child").all_inner_texts() == [site.name for site in found.sites]
    assert [row["Site"] for row in rows] == ["'" * site.name.startswith("=") + site.name for site in found.sites]


@pytest.mark.parametrize("kind", ["office", "study"])
def test_what_the_page_saves_is_what_the_folder_holds(browser, request, kind):
    folder, _ = request.getfixturevalue(kind)
    with visiting(browser, uri(folder / "r.html")) as page:
        offered = page.evaluate("[...document.querySelectorAll('a[download][href]')].map(link => link.download)")
        assert page.locator("table").count() == sum(name.endswith(".csv") for name in offered)
        assert page.locator("img, svg").count() == sum(name.endswith(".svg") for name in offered)
        written = {path.name.replace(".pdf", ".svg") for path in (folder / "paper").iterdir()}
        assert sorted(written) == sorted(set(offered) - {"response.svg"})
        assert len(offered) == len(set(offered))
        for text in ("CSV", "LaTeX"):
            name, content = saved(page, f"#quoted a:text('{text}')")
            assert content == (folder / "paper" / name).read_bytes()
        assert b"</svg>" in saved(page, "#opening a:text('SVG')")[1]
    assert {"office": {"paths.tex", "walls.tex", "ks.tex"}, "study": {"sites.tex", "path-loss.tex"}}[kind] <= written


@pytest.mark.parametrize("preamble", ["", r"\usepackage[T1]{fontenc}"])
def test_all_the_latex_compiles(office, study, tmp_path, preamble):
    body = []
    for folder in (office[0] / "paper", study[0] / "paper"):
        body += [rf"\newpage\input{{{path}}}" for path in sorted(folder.glob("*.tex"))]
        body += [rf"\par\includegraphics{{{path}}}" for path in sorted(folder.glob("*.pdf"))]
    page = r"\paperwidth=60cm\paperheight=60cm\textheight=50cm"
    head = rf"\documentclass{{article}}\usepackage{{graphicx}}{preamble}{page}\begin{{document}}"
    (tmp_path / "paper.tex").write_text("\n".join([head, *body, r"\end{document}"]))
    command = [tool("pdflatex"), "-interaction=batchmode", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    status = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120).returncode
    log = (tmp_path / "paper.log").read_text(errors="replace")
    assert (status, "Missing character" in log) == (0, False), log[-1500:]
    if not preamble:
        text = subprocess.check_output([tool("pdftotext"), "-layout", tmp_path / "paper.pdf", "-"], text=True)
        assert len(re.findall(r"^\s*50% R&D.lab \d+ ", text, re.MULTILINE)) == 9
        assert "[U+5B9F]" in text


def test_figures_are_one_column_wide_and_may_be_written_again(tmp_path):
    recording = acquire.run("anechoic", tmp_path / "r.db", simulate=True)
    for _ in range(2):
        acquire.report(recording, tmp_path / "r.html", figures=tmp_path / "paper", figure_format="png")
    assert {imread(path).shape[1] / 300 for path in (tmp_path / "paper").glob("*.png")} == {3.5}


def test_the_office_opens_with_its_plan_and_the_values_to_quote(browser, office):
    folder, result = office
    with visiting(browser, uri(folder / "r.html")) as page:
        assert page.get_attribute("figure", "id") == "room-plan"
        assert page.locator("#room-plan [data-path]").count() == len(result.paths.paths)
        assert page.locator("#walls tbody tr").count() == len(result.paths.plan.walls) == 4
        for first_screen in ("#room-plan", "#quoted", "#doubts"):
            assert sum(page.locator(first_screen).bounding_box()[key] for key in ("y", "height")) < 800
        rows = {row["Quantity"]: row for row in copied(page, lambda: page.click("#quoted button"))}
        k = rows["K, steady over fading power"]
        assert float(k["Value"]) == result.figures.mean_profile["k_factor_db"]
        assert float(k["Value low"]) == result.figures.intervals["k_factor_db"][0]
        # The room model describes this room, so it leads, and the Gamma model keeps its diagnostics to itself.
        assert page.locator("#room-parameters, #parameters").first.get_attribute("id") == "room-parameters"
        assert page.locator("#parameters mark").count() > 0 == page.locator("#doubts li, #quoted mark").count()
        text, methods = page.inner_text("body"), page.inner_text("#methods")
    assert ("`" in text, A_KEY.search(text), "fit --kind room" in text) == (False, None, False)
    digest = acquire.Recording(folder / "r.db").identity()["sweeps_digest"]
    asked = ("Keysight", "2 to 8 GHz", "4 MHz apart", "21 by 5", "3 cm and 3.5 cm", "40 dB", "Hann", "within 25 dB")
    assert [fact for fact in (*asked, "dynamic range is 6", "uwb-sounder 1.", digest) if fact not in methods] == []


def test_pointing_at_a_path_marks_it_in_the_plan_the_map_and_the_profile(browser, office):
    folder, result = office
    wall = result.paths.plan.walls[0]
    with visiting(browser, uri(folder / "r.html")) as page:
        page.hover(f'#paths [data-path="{wall.path}"]')
        marked = page.evaluate(
            "[...document.querySelectorAll('.marked')].map(n => n.closest('[id]').id + n.dataset.path)"
        )
        assert marked == [f"{name}{wall.path}" for name in ("room-plan", "delay-azimuth", "paths-profile", "paths")]
        page.hover('#paths-profile [data-path="0"]', force=True)
        assert f"{result.paths.paths[0].delay_ns:.3f} ns" in page.inner_text("#room-plan figcaption")
        # The wall at -x reflects its echo to the left of the source, and nearer to the grid.
        left = min(result.paths.plan.walls, key=lambda wall: wall.ends_m[:, 0].mean()).path
        image, source = (page.locator(f'#room-plan [data-path="{path}"]').bounding_box() for path in (left, 0))
        assert image["x"] < source["x"] - 30
        assert image["y"] > source["y"] + 30


def test_a_plan_without_walls_marks_every_path_too(office):
    found = office[1].paths
    bare = replace(found, plan=replace(found.plan, walls=()))
    panel = next(office[1].panels())
    _, marks = replace(panel, draw=lambda ax: analysis.plots.plot_room_plan(ax, bare)).for_page()
    assert len(marks) == len(found.paths)


def test_the_report_shows_the_answer_and_a_clicked_position(browser, tmp_path):
    changes = {"title": MARKUP, "notes": MARKUP, "regions": {MARKUP: {"x": ["0 cm", "5 cm"]}}}
    recording = acquire.run(campaign(changes, columns=12, rows=4), tmp_path / "r.db", simulate=True)
    written = sounder("report", recording.path, "--out", tmp_path / "r.html", "--threshold", "20dB")
    assert (written.status, "1 of 5 steps: metrics" in written.err) == (0, True)
    model = acquire.fit(recording)
    for width in (1100, 390):
        with visiting(browser, uri(tmp_path / "r.html"), width) as page:
            assert [page.inner_text(part) for part in ("h1", ".notes", "#parameters th >> nth=3")] == [MARKUP] * 3
            assert float(page.inner_text("#parameters b")) == pytest.approx(model.parameters["decay_ns"], abs=0.06)
            assert float(page.inner_text("#room-parameters b")) == pytest.approx(10, rel=0.05)
            assert page.text_content("#command") == "sounder report r.db --out r.html --threshold 20dB"
            assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") >= 18
            before = page.get_attribute("#response polyline", "points")
            page.click("#grid", position={"x": page.locator("#grid").bounding_box()["width"] - 12, "y": 8})
            assert page.inner_text("#chosen").startswith("x = 11 cm, y = 3 cm")
            assert page.get_attribute("#response polyline", "points") != before


def test_diagnostics_are_ranked_folded_and_mark_their_values(browser, tmp_path):
    warnings = (
        Diagnostic("First note.", "one", "note"),
        Diagnostic("Slightly off.", "two", "caution", ["first_arrival_ns"], "Give `delays_s=(5e-9, 2e-7)`."),
        Diagnostic("Second note.", "three", "note"),
        Diagnostic("<b>Far</b> off.", "four", "invalid", ["path_gain_db"]),
    )
    result = acquire.report(room(40, warnings=warnings), tmp_path / "r.html")
    assert result.warnings[0].code == "four"
    with visiting(browser, uri(tmp_path / "r.html"), 390) as page:
        assert page.inner_text("#doubts li") == "Do not quote. <b>Far</b> off.\nAffects: path gain."
        assert "Give --delays 5ns:200ns." in page.inner_text("#doubts [data-code=two]")
        assert page.locator("[data-code=two] code").bounding_box()["height"] < 30  # on one line
        assert "note." not in page.inner_text("#doubts")
        assert "First note. Second note." in page.text_content("#doubts details")
        rows = {row["Quantity"]: row["Value mark"] for row in copied(page, lambda: page.click("#quoted button"))}
        assert (rows["Path gain"], rows["First arrival"]) == ("!", "?")
        assert page.inner_text("#room-parameters tr:has-text('Path gain') mark") == "!"
        assert "given as arrays" in page.inner_text("#methods")


def test_the_report_of_a_series(browser, tmp_path):
    acquire.report(acquire.run("walk", tmp_path / "r.db", simulate=True), tmp_path / "r.html")
    with visiting(browser, uri(tmp_path / "r.html"), 390) as page:
        assert page.get_attribute("figure", "id") == "delay-time"
        assert page.locator("#first-path-gain img, #doppler img").count() == 2
        (blockage,) = copied(page, lambda: page.click("#blockages button"))
        assert float(blockage["Depth (dB)"]) == pytest.approx(18, abs=1.5)
        assert page.inner_text("#time tr:has-text('Mean Doppler') b") == "0.000"  # 20 s resolve 0.05 Hz
        assert "swept 200 times" in page.inner_text("#methods")


def test_a_long_series_gives_no_larger_a_page(tmp_path):
    sizes = []
    for count in (500, 5000):
        acquire.report(series(count), tmp_path / "r.html")
        sizes.append((tmp_path / "r.html").stat().st_size)
    assert sizes[1] < 1.3 * sizes[0] < 1e6


def test_the_report_of_a_matrix(browser, tmp_path):
    sweeps = room_sweeps(*pairs_of(grid(3, 3) * 2.5, grid(3, 3) * 2.5), np.linspace(3e9, 6e9, 301))
    result = acquire.report(sweeps, tmp_path / "r.html")
    with visiting(browser, uri(tmp_path / "r.html"), 390) as page:
        assert page.get_attribute("figure", "id") == "joint-spectrum"
        assert page.locator("#joint-spectrum [data-path]").count() == len(result.paths.paths) > 2
        assert page.locator("#capacity img, #eigenvalues img").count() == 2
        row = copied(page, lambda: page.click("#quoted button"))[0]
        assert float(row["Value"]) == result.figures.mimo.values()["capacity_bit_s_hz"]
        assert "Second antenna's azimuth (°)" in page.locator("#paths th").all_inner_texts()
        assert A_KEY.search(page.inner_text("body")) is None


def test_a_study_writes_its_files_and_shows_the_clusters_that_it_is_given(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text("site,distance_m,path_loss_db\na,1,40\nb,2,47\nc,4,51\nd,8,59\n")
    rates = {"cluster_rate_per_ns": 0.0233, "ray_rate_per_ns": 2.5, "cluster_decay_ns": 7.1, "ray_decay_ns": 4.3}
    intervals, misfit = {"ray_decay_ns": (3.9, 4.8)}, Diagnostic("It misfits.", "misfit", "invalid", list(rates))
    parameters = rates | {"k_factor_db": None}
    model = analysis.Model(kind="saleh-valenzuela", parameters=parameters, intervals=intervals, warnings=[misfit])
    model.save("sv.json")
    assert sounder("study", "t.csv", "--figures", "paper", "--format", "svg", "--clusters", "sv.json").status == 0
    rows = csv.DictReader(io.StringIO(Path("paper/clusters.csv").read_text("utf-8-sig")))
    assert ["4.3", "3.9", "4.8", "!"] in [list(row.values())[2:] for row in rows]
    assert {"cluster-profile.svg", "study.svg", "sites.tex"} <= {path.name for path in Path("paper").iterdir()}
    assert "read from t.csv" in Path("paper/methods.tex").read_text()
    analysis.thesis_model("room-iii").save("gamma.json")
    assert "is a gamma model" in sounder("study", "t.csv", "--report", "r.html", "--clusters", "gamma.json").err
    assert "belongs to --report" in sounder("study", "t.csv", "--clusters", "sv.json").err


def test_the_report_of_a_scan(browser, tmp_path):
    result = acquire.report(acquire.run("horn-scan", tmp_path / "r.db", simulate=True), tmp_path / "r.html")
    with visiting(browser, uri(tmp_path / "r.html"), 390) as page:
        assert float(page.inner_text("#quoted b")) == pytest.approx(result.figures.scan.omni_path_gain_db, abs=0.05)
        assert "K, strongest path" in page.inner_text("#quoted")
        assert f"{result.figures.scan.azimuth_spread_deg:.1f}" in page.inner_text("#scan")
        assert page.locator("#opening #angle-delay img, #angular-spectrum img").count() == 2
        text = page.inner_text("body")
    assert ("azimuth 90°" in text, "nan" in text.lower().split(), A_KEY.search(text)) == (True, False, None)


@pytest.mark.parametrize("shape", ["one position", "a line", "no coordinates", "unfinished", "a mast"])
def test_the_report_copes(browser, tmp_path, demo, shape):
    source = tmp_path / "r.db"
    if shape == "no coordinates":
        source = room(7)
    elif shape == "a mast":
        source = room(7, coords={"z_m": 1 + np.arange(7) / 20})
    elif shape == "unfinished":
        (tmp_path / "cut.db").write_bytes(demo.path.read_bytes()[:600_000])
        acquire.recover(tmp_path / "cut.db", source)
    else:
        acquire.run("anechoic" if shape == "one position" else campaign(columns=1, rows=8), source, simulate=True)
    acquire.report(source, tmp_path / "r.html")
    with visiting(browser, uri(tmp_path / "r.html")) as page:
        text = page.inner_text("body") + page.text_content("#doubts")
    expected = {"one position": "no Gamma model", "a line": "line x = 0 cm", "no coordinates": "Sweep 0"}
    assert (expected | {"a mast": "on a line in z, 5 cm apart"}).get(shape, "unfinished") in text
    assert "nan" not in text.lower().split()


def test_the_arrow_keys_go_to_the_nearest_position_of_a_sparse_grid(browser, tmp_path):
    places_cm = np.array([(0, 0), (5, 0), (9, 0), (8, 2), (1, 3), (6, 6), (0, 7)])
    s21 = diffuse(np.random.default_rng(0), len(places_cm), 5) / 100
    acquire.report(analysis.Sweeps(FREQUENCY_HZ, s21, places_cm / 100), tmp_path / "r.html")
    with visiting(browser, uri(tmp_path / "r.html")) as page:
        visited = []
        for key in ("Up", "Up", "Up", "Right", "Down", "Down", "Down"):
            page.press("#grid", f"Arrow{key}")
            visited.append(tuple(map(int, re.match(r"x = (\d+) cm, y = (\d+)", page.inner_text("#chosen")).groups())))
    assert visited == [(1, 3), (0, 7), (0, 7), (6, 6), (8, 2), (9, 0), (9, 0)]


@pytest.mark.parametrize("name", ["phase.png", "paths.csv"])
def test_a_report_replaces_only_its_own_files(tmp_path, name):
    recording = acquire.run("anechoic", tmp_path / "r.db", simulate=True)
    for precious in (tmp_path / "lab.yaml", tmp_path / name):
        precious.write_text("mine")
    assert "lab.yaml" in sounder("report", recording.path, "--out", tmp_path / "lab.yaml").err
    result = sounder("report", recording.path, "--out", tmp_path / "r.html", "--figures", tmp_path, "--format", "png")
    assert name in result.err
    assert {path.name: path.read_text() for path in tmp_path.iterdir() if path != recording.path} == {
        "lab.yaml": "mine",
        name: "mine",
    }
