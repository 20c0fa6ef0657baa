import pytest

from patients.security.roles import Role
from tests.clinic import measure
from tests.patients.admin.test_pages import log_in


@pytest.fixture
def steward(client, clinic):
    return log_in(client, Role.STEWARD)


@pytest.fixture
def ada(clinic):
    return measure("ada", [120] * 7)
