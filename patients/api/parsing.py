"""Reading request bodies."""

import json
from collections.abc import Mapping
from typing import IO, Any

from rest_framework import parsers, serializers
from rest_framework.exceptions import ParseError

from patients.refusals import quoted


class JSONParser(parsers.JSONParser):
    """Lets NaN through, so that it is refused as one row or field and not as the whole body."""

    def parse(self, stream: IO[Any], *args: Any, **kwargs: Any) -> Any:
        try:
            return json.load(stream)
        except ValueError as error:
            raise ParseError(f"The body is not JSON: {error}") from None
        except RecursionError:
            raise ParseError("The body is nested too deeply.") from None


class StrictSerializer(serializers.Serializer):
    """Refuses fields that it would ignore: a misspelt limit must not pass for a changed one."""

    def to_internal_value(self, data: Any) -> Any:
        writable = [name for name, field in self.fields.items() if not field.read_only]
        if isinstance(data, Mapping) and (unknown := [key for key in data if key not in writable]):
            problem = f"{quoted(unknown[0])} cannot be set; these can: {', '.join(writable)}."
            raise serializers.ValidationError({"non_field_errors": [problem]})
        return super().to_internal_value(data)
