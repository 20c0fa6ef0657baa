import csv
from datetime import timedelta

from tests.clinic import NOW, command, live_flags, measure


def test_a_flag_is_exported_as_open_once_its_snooze_has_ended(api, clock):
    def statuses():
        return [row["status"] for row in csv.DictReader(command("export", "flags")[1].splitlines())]

    flag = live_flags(measure("ada", [(200, 100)]))["severe_high"]
    api.post(f"/api/v1/flags/{flag.pk}/snooze/", {"until": NOW + timedelta(hours=1)})
    assert statuses() == ["snoozed"]
    clock.shift(timedelta(hours=2))
    assert statuses() == ["open"]
