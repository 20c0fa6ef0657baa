import pytest

from tests.telehealth.review.browsing import logged_in


@pytest.fixture
def nurse(clinic):
    return logged_in("nurse")
