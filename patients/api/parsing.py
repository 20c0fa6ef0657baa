"""This module reads the bodies of API requests, and refuses fields that would be ignored."""

import json
from collections.abc import Mapping
from typing import IO, Any

from rest_framework import parsers, serializers
from rest_framework.exceptions import ParseError

from patients.refusals import quoted


class JSONParser(parsers.JSONParser):
    """This parser accepts NaN, so that only its row or field is refused, not the whole body."""

    def parse(self, stream: IO[Any], *args: Any, **kwargs: Any) -> Any:
        try:
            return json.load(stream)
        except ValueError as error:
            raise ParseError(f"The body is not JSON: {error}") from None
        except RecursionError:
            raise ParseError("The body is nested too deeply.") from None


class StrictSerializer(serializers.Serializer):
    """Unknown fields are refused, so that a misspelt name cannot be silently ignored."""

    def to_internal_value(self, data: Any) -> Any:
        writable = [name for name, field in self.fields.items() if not field.read_only]
        unknown = [key for key in data if key not in writable] if isinstance(data, Mapping) else []
        if unknown:
            problem = f"{quoted(unknown[0])} cannot be set; these can: {', '.join(writable)}."
            raise serializers.ValidationError({"non_field_errors": [problem]})
        return super().to_internal_value(data)
