import pytest
from knox.models import AuthToken

from patients.models import Patient, Reading
from tests.clinic import command, measure

pytestmark = pytest.mark.usefixtures("clinic")

HEADER = "patient,measured_at,systolic,diastolic,pulse,weight_kg\n"


@pytest.fixture
def file(tmp_path):
    def write(text, name="readings.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def test_refused_rows_are_named_and_the_rest_stored(file):
    rows = "a,2026-03-01,120,80,,\na,2099-03-02,120,80,,\na,2026-03-03,80,120,,\n"
    status, out, err = command("import_readings", file(HEADER + rows), "--team", "north")
    assert status == 3
    assert "1 new" in out
    assert "line 3: measured_at 2099-03-02 is in the future\nline 4: diastolic 120" in err
    assert Reading.objects.count() == 1


def test_a_refused_file_does_not_stop_the_next(file, tmp_path):
    good = file("measured_at,systolic,mood\n2026-03-01,120,fine\n")
    status, _, err = command(
        "import_readings", tmp_path / "gone.csv", good, "--patient", "a", "--team", "north"
    )
    assert status == 1
    assert "gone.csv was refused" in err
    assert "'mood'" in err
    assert Patient.objects.get().readings.count() == 1


def test_an_unknown_zone_is_named(file):
    status, _, err = command("import_readings", file(HEADER), "--timezone", "Mars/Olympus")
    assert status == 1
    assert "'Mars/Olympus' is not a time zone" in err


def test_importing_for_one_team_takes_no_patient_from_another(file):
    measure("a", [120], team="south")
    _, _, err = command("import_readings", file(HEADER + "a,2026-03-01,120,80,,\n"), "--team", "x")
    assert "another team" in err
    assert Patient.objects.get().team.name == "south"


def test_an_export_imports_back_and_runs_no_formula(file):
    names = ["=1+1", "'=x", "+44 20", '"a,""b"""', "007"]
    rows = "".join(f"{name},2026-03-01T08:00:00.25-03:30,120.5,80,,70.123\n" for name in names)
    command("import_readings", file(HEADER + rows), "--team", "north")

    _, exported, _ = command("export", "readings")

    assert "\n'=1+1,2026-03-01T08:00:00.250000-03:30,120.5,80,,70.123," in exported
    assert not [line for line in exported.splitlines() if line[0] in "=+"]
    assert "0 new, 5 already known" in command("import_readings", file(exported))[1]


def test_add_clinician_prints_only_a_token_and_stores_only_its_hash():
    status, out, _ = command("add_clinician", "nurse", "--team", "north")
    (token,) = out.split()
    assert status == 0
    assert token not in str(AuthToken.objects.values().get())
    assert AuthToken.objects.get().user.care_teams.get().name == "north"


def test_add_clinician_refuses_a_name_that_could_not_log_in():
    status, _, err = command("add_clinician", "no spaces", "--team", "north")
    assert status == 1
    assert "valid username" in err
