from itertools import islice

from tests.clinic import measure


def pages(api, url):
    while url:
        page = api.get(url).json()
        yield [row["systolic"] for row in page["results"]]
        url = page["next"]


def test_a_full_last_page_leads_to_no_empty_one(api):
    measure("ada", [121, 122, 123, 124])
    assert list(pages(api, "/api/v1/patients/ada/readings/?limit=2")) == [[124, 123], [122, 121]]


def test_rows_that_tie_or_came_out_of_order_are_each_given_once(api):
    for systolic, hour in [(121, 10), (122, 8), (123, 9), (124, 9), (125, 9)]:
        measure("ada", [systolic], hour=hour)
    given = islice(pages(api, "/api/v1/patients/ada/readings/?limit=2"), 4)
    assert list(given) == [[121, 125], [124, 123], [122]]
