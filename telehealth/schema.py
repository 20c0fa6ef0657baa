"""This module adds to the OpenAPI schema what the views do not tell: the token and the errors."""

from inspect import cleandoc
from typing import Any

from drf_spectacular.extensions import OpenApiAuthenticationExtension
from drf_spectacular.openapi import AutoSchema
from rest_framework import serializers

from telehealth.problems import MEDIA_TYPE


class ProblemSerializer(serializers.Serializer):
    """An RFC 9457 problem document. A 400 also has `errors`: the messages by field or row."""

    type = serializers.CharField()
    title = serializers.CharField()
    status = serializers.IntegerField()
    detail = serializers.CharField()


class Schema(AutoSchema):
    def get_operation(self, *args: Any, **kwargs: Any) -> dict[str, Any] | None:
        """Describe one route and method, with the errors that every route can answer."""
        operation = super().get_operation(*args, **kwargs)
        if operation and "4XX" not in operation["responses"]:
            problem = self.resolve_serializer(ProblemSerializer, "response")
            operation["responses"]["4XX"] = {
                "description": "What went wrong. What the caller may not see answers 404.",
                "content": {MEDIA_TYPE: {"schema": problem.ref}},
            }
            operation["responses"]["503"] = operation["responses"]["4XX"] | {
                "description": "The database is away. Send it again after `Retry-After` seconds."
            }
        return operation

    def get_description(self) -> str:  # type: ignore[override]
        # Use only the view's own docstring. Those of its base classes are not meant for API users.
        return cleandoc(type(self.view).__doc__ or "")


class BearerScheme(OpenApiAuthenticationExtension):
    """BearerScheme describes our tokens in the schema. drf-spectacular finds it by itself."""

    target_class = "telehealth.accounts.tokens.BearerAuthentication"
    name = "token"
    priority = 1

    def get_security_definition(self, auto_schema: AutoSchema) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer"}
