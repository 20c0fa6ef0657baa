"""Make `dumpdata --format jsonl` keep times to the microsecond.

Django rounds them to the millisecond. A reading that was dumped and loaded would then be stored a
second time when its sender sent it again.
"""

from datetime import datetime
from typing import Any

from django.core.serializers import jsonl
from django.core.serializers.json import DjangoJSONEncoder
from django.core.serializers.jsonl import Deserializer

__all__ = ["Deserializer", "Serializer"]


class ExactEncoder(DjangoJSONEncoder):
    def default(self, o: Any) -> Any:
        return o.isoformat() if isinstance(o, datetime) else super().default(o)


class Serializer(jsonl.Serializer):
    def serialize(self, queryset: Any, **options: Any) -> Any:
        return super().serialize(queryset, **options | {"cls": ExactEncoder})
