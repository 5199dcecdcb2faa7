"""The diagnostic type, its catalogue, and the one table."""

import csv
import io
import json
import pickle
import re
import subprocess
import sys

import typer.main

from acquire.cli import app
from analysis import Diagnostic
from analysis.core.table import Cell, Table
from analysis.diagnostics import Entry, carried, for_json, from_dicts, marks
from analysis.diagnostics.catalogue import entries
from analysis.diagnostics.flags import FLAGS, with_flags
from tests.helpers import sounder

ALIASING = Entry("aliasing", "caution", ["spread", "decay"], "Echoes pass {range_ns:.0f} ns.", "Give `band_hz`.")
DEAD = Entry("dead", "invalid", ["gain", "spread"], "The site {site} is dead.")


def test_a_diagnostic_is_its_sentence_and_survives_json_and_pickle():
    found = ALIASING(range_ns=50.2, rows=[3, 4])
    assert found == "Echoes pass 50 ns. Give `band_hz`."
    (stored,) = from_dicts(for_json([found])["diagnostics"])
    for again in (stored, pickle.loads(pickle.dumps(found))):
        assert (again, vars(again)) == (found, vars(found))


def test_the_most_severe_comes_first_and_marks_the_value():
    found = [Diagnostic("Resampled.", severity="note"), "Old text.", ALIASING(range_ns=50), DEAD(site="{lab}")]
    assert [each["code"] for each in for_json(found * 2)["diagnostics"]] == ["dead", "unlisted", "aliasing", "unlisted"]
    assert marks(found) == {"gain": "!", "spread": "!", "decay": "?"}
    assert Table("T", warnings=found).text().splitlines()[1] == "  3 warnings, first: The site {lab} is dead."


def test_another_result_keeps_only_what_concerns_it():
    kept = carried([ALIASING(range_ns=50), DEAD(site="lab"), "Old text."], {"exponent": ["gain"]})
    assert [(each.code, each.affects) for each in kept] == [("dead", ("exponent",)), ("unlisted", ())]


def test_the_catalogue_has_one_code_each_and_its_notes_affect_nothing():
    listed = [entry for subject in entries().values() for entry in subject]
    assert len({entry.code for entry in listed}) == len(listed)
    for entry in listed:
        assert re.fullmatch("[a-z0-9]+(-[a-z0-9]+)*", entry.code)
        assert not (entry.severity == "note" and entry.affects), entry.code


def test_each_argument_becomes_a_flag_that_a_command_has():
    commands = typer.main.get_command(app).commands.values()
    taken = {flag for command in commands for option in command.params for flag in option.opts}
    assert {flag for flag, *_ in FLAGS.values()} <= taken
    said = with_flags("Give `select=['site=a b', 'pol=V']`, `threshold_db=12` or `anything`.")
    assert said == "Give --select 'site=a b' --select pol=V, --threshold 12dB or `anything`."


def test_one_table_gives_every_form_and_users_text_stays_text():
    table = Table("Sites", [("=a&<b>", Cell("1.2 dB", 1.23456)), ("[c]_", None)], ("site", "gain_db"), left=1)
    assert table.lines() == ["site    gain_db", "=a&<b>   1.2 dB", "[c]_          -"]
    assert "<td>=a&amp;&lt;b&gt;</td>" in table.html()
    assert r"=a\&\textless{}b\textgreater{} & 1.2 dB \\" in table.latex()
    assert list(csv.reader(io.StringIO(table.csv())))[1:] == [["'=a&<b>", "1.23456"], ["[c]_", ""]]
    assert table.to_dataframe()["gain_db"].sum() == 1.23456


def test_strict_does_the_work_and_then_fails_on_more_than_a_note(demo):
    sound = sounder("metrics", demo.path, "--strict", "--json")
    narrow = sounder("metrics", demo.path, "--strict", "--json", "--band", "3GHz:3.05GHz")
    assert (sound.status, narrow.status) == (0, 3)
    assert json.loads(narrow.out)["diagnostics"][0]["severity"] != "note"
    assert sounder("metrics", demo.path, "--band", "3GHz:3.05GHz").status == 0


def test_the_help_lists_the_commands_by_task_and_loads_no_data_library():
    program = (
        "import sys, acquire.cli\ntry: acquire.cli.main(['--help'])\n"
        "finally: print({'numpy', 'pandas', 'xarray'} & set(sys.modules))"
    )
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60).stdout
    assert re.search(r"Analyse:\n +metrics ", said)
    assert said.endswith("set()\n")
