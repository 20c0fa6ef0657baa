"""Every option of every command, with values that a slip or a script could give it."""

import pytest
from django.core.management import CommandError, get_commands, load_command_class

from tests.clinic import command, measure

ODD = [
    "",
    " ",
    "-1",
    "²",
    "9" * 30,
    "x" * 300,
    "a\nb",
    "\udcff",
    "a=#0",
    "0001-01-01",
    "9999-12-31",
]
OWNER = ["--patient", "ada", "--team", "north"]
# What each needs besides. The others serve for ever or need a network, so they are only parsed.
RUN = {
    "import_readings": ["readings.csv", *OWNER],
    "import_recordings": ["pill.csv", *OWNER],
    "import_patients": ["roster.csv", "--team", "north"],
    "export": ["forecasts"],
    "backtest": ["daily", "--methods", "last"],
    "nightly": [],
    "add_clinician": ["nurse", "--team", "north"],
    "add_gateway": ["hub", "--team", "north"],
}
DJANGOS_OWN = ("settings", "pythonpath", "verbosity")


def parser_of(name):
    return load_command_class(get_commands()[name], name).create_parser("telehealth", name)


@pytest.mark.parametrize("name", RUN)
def test_an_odd_value_is_taken_or_refused_in_words(name, clinic, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "readings.csv").write_text("measured_at,systolic,diastolic\n2026-03-01,120,80\n")
    (tmp_path / "pill.csv").write_text("seconds,core\n0,37\n")
    (tmp_path / "roster.csv").write_text("patient\nbob\n")
    measure("ada", [120])
    options = [each for each in parser_of(name)._actions if each.nargs != 0]
    for option in (each for each in options if each.dest not in DJANGOS_OWN):
        for value in ODD:
            flags, usual = option.option_strings, RUN[name]
            arguments = [*usual, f"{flags[-1]}={value}"] if flags else [value, *usual[1:]]
            status, _, said = command(name, *arguments)
            assert status == 0 or said.strip(), arguments


@pytest.mark.parametrize(
    ("name", "option"),
    [("serve", "--bind"), ("serve", "--processes"), ("worker", "--processes"), ("demo", "--bind")],
)
def test_a_server_does_not_start_on_an_odd_value(name, option):
    for value in set(ODD) - {"-1"}:
        with pytest.raises(CommandError, match=option):
            parser_of(name).parse_args([f"{option}={value}"])
