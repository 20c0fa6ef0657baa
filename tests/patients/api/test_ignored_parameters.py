import re

from drf_spectacular.generators import SchemaGenerator

from patients.api.ignored_parameters import HEADER
from tests.clinic import measure


def test_a_parameter_that_had_no_effect_is_named(api):
    measure("ada", [200])
    assert api.get("/api/v1/worklist/?severty=urgent&limit=5&kind=low")[HEADER] == "severty"
    assert HEADER not in api.get("/api/v1/worklist/?severity=urgent&format=json")
    assert api.get("/api/v1/patients/ada/similar/?al=true")[HEADER] == "al"
    changed = api.patch("/api/v1/patients/ada/?dry_run=true&limit=1", {"name": "Ada"})
    assert (changed.json()["name"], changed[HEADER]) == ("Ada", "dry_run, limit")
    assert api.get("/api/v1/flags/", {"é\r\n,": 1})[HEADER] == "%C3%A9%0D%0A%2C"


def test_no_parameter_in_the_schema_is_called_ignored(api):
    measure("ada", [120])
    tried = 0
    for path, methods in SchemaGenerator().get_schema(public=True)["paths"].items():
        address = path.replace("{identifier}", "ada")
        if not address.startswith("/api/") or re.search(r"\{|chart", address):
            continue
        for parameter in methods.get("get", {}).get("parameters", ()):
            if parameter["in"] == "query":
                response = api.get(address, {parameter["name"]: ""})
                tried += response.status_code == 200
                assert HEADER not in response, (path, parameter["name"])
    assert tried > 40
