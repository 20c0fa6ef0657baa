"""Rosters as clinics save them, through the command."""

from datetime import date, datetime

import openpyxl
import pytest

from patients.models import CareTeam, Patient
from tests.clinic import command, live_flags, measure

MUNOZ = ("24/0017", "Synthetic Muñoz", date(1952, 3, 24), "020 7946 0017")


@pytest.fixture
def roster(clinic, tmp_path):
    def run(content, *options, team="north"):
        path = tmp_path / "roster"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return command("import_patients", path, *(("--team", team) if team else ()), *options)

    return run


def people():
    return list(
        Patient.objects.order_by("pk").values_list("identifier", "name", "birth_date", "phone")
    )


@pytest.mark.parametrize(
    "content",
    [
        "patient,name,birth_date,phone\n24/0017,Synthetic Muñoz,1952-03-24,020 7946 0017\n"
        "------,-----,-----,-----\nTotal,1,1,1\n",
        "Patientennummer;Name;Vorname;Geb.-Datum;Telefon\r\n"
        "24/0017;Muñoz;Synthetic;24.03.1952;020 7946 0017\r\n".encode("cp1252"),
        "MRN\tSurname\tForename\tD.O.B.\tTel. No.\n"
        "24/0017\tMuñoz\tSynthetic\t24-Mar-52\t020 7946 0017\n".encode("utf-16"),
        "\ufeffsep=,\nPatient,,,,\nPrinted 1 March 2026,,,,\n\n"
        "Patient,Hospital No,NHS Number,Date of Birth,Mobile,GP name\n"
        'Synthetic Muñoz,="24/0017",9990000018,3/24/1952 12:00:00 AM,020 7946 0017,Synthetic GP\n'
        ",,,,,\nPatient,Hospital No,NHS Number,Date of Birth,Mobile,GP name\nTotal: 1 patient\n",
        "ID|Patient ID|Full name|First name|Last name|Born|Home phone|Mobile\n"
        "1| 24/0017 |Synthetic\N{NO-BREAK SPACE} Muñoz|Synthetic|Muñoz|19077|n/a|020 7946 0017\n",
    ],
)
def test_one_patient_in_many_spellings(roster, content):
    status, out, err = roster(content)
    assert (status, people()) == (0, [MUNOZ]), err
    assert "1 enrolled, 0 updated, 0 unchanged, 0 refused" in out
    assert "0 enrolled, 0 updated, 1 unchanged" in roster(content)[1]


def test_a_workbook_is_read_sheet_by_sheet(roster, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this list"])
    for title, row in (("A", [1042, datetime(1925, 1, 2), 150]), ("B", ["0017", None, None])):  # noqa: DTZ001
        sheet = book.create_sheet(title)
        for cells in (["Ward list"], ["Record no", "DOB", "High systolic (mmHg)"], row):
            sheet.append(cells)
    book.save(tmp_path / "book.xlsx")

    status, _, err = roster((tmp_path / "book.xlsx").read_bytes())

    assert (status, people()) == (0, [("1042", "", date(1925, 1, 2), ""), ("0017", "", None, "")])
    assert Patient.objects.get(identifier="1042").own_limits == {"high_systolic": 150}
    assert "'Sheet' has no roster" in err


def test_team_plan_zone_and_limits_are_set_and_an_empty_cell_changes_nothing(roster):
    roster(
        "patient;team;care plan;Time zone;high_weight_kg;phone\n"
        "a;south;Heart failure;europe/berlin;82,5;'+44 20 7946 0001\nb;;ACC/AHA;;;\n",
        "--timezone=Asia/Tokyo",
    )
    status, out, err = roster("patient,team,care_plan,high_weight_kg,phone\na,North,,,\nb,,,90,\n")

    fields = ("team__name", "care_plan__code", "time_zone", "high_weight_kg", "phone")
    assert list(Patient.objects.order_by("pk").values_list(*fields)) == [
        ("north", "heart-failure", "Europe/Berlin", 82.5, "+44 20 7946 0001"),
        ("north", "acc-aha", "Asia/Tokyo", 90, ""),
    ]
    assert (status, "2 updated" in out) == (0, True)
    assert "'a': team south → north" in err


def test_a_stricter_limit_flags_at_once(roster):
    measure("ada", [170])
    roster("patient,severe_systolic\nada,165\n")
    assert "severe_high" in live_flags()


def test_a_dry_run_reports_the_same_and_stores_nothing(roster):
    measure("ada", [120])
    text = "patient,name,team\nada,Synthetic A,\nb,,south\nc,,south\nb,,south\n,Synthetic D,\n"
    status, out, err = roster(text, "--dry-run")

    assert (people(), CareTeam.objects.count()) == ([("ada", "", None, "")], 1)
    assert "2 enrolled, 1 updated, 1 unchanged, 1 refused (dry run" in out
    assert roster(text) == (status, out.replace(" (dry run: nothing was stored)", ""), err)
    assert "Synthetic" not in out + err


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("birth_date", "31/02/1952", "not a date"),
        ("birth_date", "1952", "not a date"),
        ("birth_date", "9990000018", "not a date"),
        ("birth_date", "2052-03-04", "future"),
        ("birth_date", "1852-03-04", "1900"),
        ("phone", "4.42079E+11", "rounded by a spreadsheet"),
        ("name", "x" * 300, "at most"),
        ("name", "a\0b", "name:"),
        ("name", "Synthetic, Unquoted", "3 cells"),
        ("care_plan", "gold", "one of esh-nice"),
        ("time_zone", "Mars", "not a time zone"),
        ("team", "nroth", "no team 'nroth'"),
        ("high_systolic", "high", "not a number"),
        ("high_systolic", "140.5", "whole number"),
        ("high_systolic", "190", "must be below severe_systolic"),
        ("high_weight_kg", "180 lb", "not a number"),
    ],
)
def test_a_bad_cell_costs_its_row_alone(roster, column, cell, cause):
    measure("ada", [120])
    before = Patient.objects.values().get()
    status, _, err = roster(f"patient,{column}\nada,{cell}\nbob,\n")
    assert status == 3
    assert cause in next(line for line in err.splitlines() if line.startswith("line 2: "))
    assert Patient.objects.values().get(identifier="ada") == before
    assert Patient.objects.filter(identifier="bob").exists()


@pytest.mark.parametrize(
    ("content", "cause", "cure"),
    [
        ("patient,dob\na,03/04/1952\n", "day or month first", "--date-order=dmy"),
        ("Code,name\na,Synthetic A\n", "no column is headed", "--column=patient=Code"),
        ("MRN,Chart no\na,b\n", "both 'MRN' and 'Chart no'", "--column=ignore=Chart no"),
        (
            "patient,high_systolc\na,140\n",
            "like high_systolic",
            "--column=high_systolic=high_systolc",
        ),
        ("patient,high weight kg (lb)\na,180\n", "unit", "--column=ignore=high weight kg (lb)"),
        ("patient,name\na,Образец\n".encode("cp1251"), "not legible", "--encoding=cp1251"),
    ],
)
def test_what_would_be_a_guess_refuses_the_file_and_names_the_cure(roster, content, cause, cure):
    status, _, err = roster(content)
    assert (status, cause in err, people()) == (1, True, [])
    assert (roster(content, cure)[0], people()[0][0]) == (0, "a")


def test_rows_that_would_enrol_the_wrong_patient_are_refused(roster):
    status, _, err = roster(
        "patient,name,team\na,Synthetic A,north\na,Synthetic B,north\nWard 3,,\n"
        "1.2E+11,,north\nb,,\n",
        team=None,
    )
    assert (status, people()) == (3, [("a", "Synthetic A", None, "")])
    for cause in ("3: patient 'a' is on line 2", "4: it holds one cell", "5: patient was rounded"):
        assert f"line {cause}" in err
    assert "line 6: patient 'b' is not enrolled" in err


def test_a_name_is_not_taken_for_a_footer_or_a_blank(roster):
    roster("name,patient\nPage Synthetic,a\nNull Synthetic,b\n")
    assert [name for _, name, _, _ in people()] == ["Page Synthetic", "Null Synthetic"]


def test_a_likely_second_enrolment_is_pointed_out(roster):
    roster("patient,name,dob\n0017,,\na,Synthetic One,1950-01-02\n")
    _, _, err = roster('patient,name,dob\n17,,\nb,"ONE, Synthetic",1950-01-02\n107,,\n')
    assert "'17' may be the same person as '0017'" in err
    assert "'b' may be the same person as 'a'" in err
    assert err.count("same person") == 2
    assert "'107' may be the same" in roster("patient,name,dob\n107,One Synthetic,1950-01-02\n")[2]


def monitoring():
    return dict(Patient.objects.values_list("identifier", "monitoring"))


@pytest.mark.parametrize(
    ("header", "dead", "alive"),
    [
        ("Date of death", "2026-03-01", ""),
        ("DOD", "02/03/2026", "31/12/9999"),
        ("Sterbedatum", "1. März 2026", "00.00.0000"),
        ("Death date", '"March 1, 2026"', "n/a"),
        ("Deceased", "Y", "N"),
        ("Deceased,Date of death", "TRUE,2026-03-01", "FALSE,1900-01-01"),
    ],
)
def test_the_dead_are_not_monitored(roster, header, dead, alive):
    measure("known", [225], last_day=date(2026, 3, 1))
    status, out, err = roster(f"patient,{header}\nknown,{dead}\nnew,{dead}\nliving,{alive}\n")
    assert status == 0, err
    assert monitoring() == {"known": "deceased", "new": "deceased", "living": "active"}
    assert "'new' has died" in out + err


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        (",2026-03-01", "has readings after their date of death"),
        (",2027-03-01", "is in the future"),
        (",see notes", "is not a date"),
        ("no,2026-03-15", "another that they have not"),
    ],
)
def test_a_doubtful_death_silences_nobody(roster, cells, reason):
    measure("ann", [225])
    status, out, err = roster(f"patient,deceased,date of death\nann,{cells}\nbob,,\n")
    assert (status, monitoring()["ann"]) == (3, "active")
    assert reason in out + err


@pytest.mark.parametrize(
    "pair", [("9990000115", "999 000 0115"), ("h101", "H101"), ("24/17", "24-0017")]
)
def test_identifiers_that_differ_only_in_spelling_are_pointed_out(roster, pair):
    _, out, err = roster("patient\n{}\n{}\nH102\n".format(*pair))
    assert (out + err).count("may be the same person") == 1


def test_a_limit_may_be_in_scientific_format(roster):
    assert roster("patient;high_systolic;high_diastolic\nann;1.40E+02;8,50E+01\n")[0] == 0
    assert Patient.objects.get().own_limits == {"high_systolic": 140, "high_diastolic": 85}
