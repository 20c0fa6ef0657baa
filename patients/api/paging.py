"""This module pages the API's lists with a cursor (keyset pagination).

A cursor holds the last row's values of the ordering fields, and the next page is the rows that sort
after those. Unlike with page numbers, a row that is added meanwhile shifts nothing.
"""

import base64
import json
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import Any

from django.core.exceptions import ValidationError as InvalidValue
from django.db.models import Q, QuerySet
from rest_framework import serializers
from rest_framework.pagination import BasePagination
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.utils.urls import replace_query_param
from rest_framework.views import APIView

DEFAULT_PAGE, LARGEST_PAGE = 100, 1000


class PageQuery(serializers.Serializer):
    cursor = serializers.CharField(required=False)
    limit = serializers.IntegerField(min_value=1, max_value=LARGEST_PAGE, default=DEFAULT_PAGE)


class KeysetPagination(BasePagination):
    """KeysetPagination pages in the queryset's `order_by`, which must end in a unique field.

    DRF's own cursor uses the first ordering field alone, and loses rows when many share a value.
    """

    def paginate_queryset(
        self, queryset: QuerySet, request: Request, view: APIView | None = None
    ) -> list[Any]:
        return self.paginate(
            lambda cursor, most: list(after(cursor, queryset)[:most]), queryset, request
        )

    def paginate(
        self, fetch: Callable[[str, int], Sequence[Any]], ordered: QuerySet, request: Request
    ) -> list[Any]:
        """Return one page, and remember the link to the next.

        `fetch(cursor, most)` must return up to `most` rows after the cursor, sorted as `ordered`.
        """
        query = PageQuery(data=request.query_params)
        query.is_valid(raise_exception=True)
        limit = query.validated_data["limit"]
        rows = fetch(query.validated_data.get("cursor", ""), limit + 1)
        self._next = None
        if len(rows) > limit:
            cursor = cursor_at(rows[limit - 1], ordered)
            self._next = replace_query_param(request.build_absolute_uri(), "cursor", cursor)
        return list(rows[:limit])

    def get_paginated_response(self, data: Any) -> Response:
        return Response({"next": self._next, "results": data})

    def get_paginated_response_schema(self, schema: dict[str, Any]) -> dict[str, Any]:
        link = {"type": "string", "format": "uri", "nullable": True}
        return {
            "type": "object",
            "required": ["next", "results"],
            "properties": {"next": link, "results": schema},
        }

    def get_schema_operation_parameters(self, view: APIView) -> list[dict[str, Any]]:
        size = {"type": "integer", "minimum": 1, "maximum": LARGEST_PAGE, "default": DEFAULT_PAGE}
        return [
            {"name": "limit", "in": "query", "description": "Rows per page.", "schema": size},
            {
                "name": "cursor",
                "in": "query",
                "description": "Comes with `next`.",
                "schema": {"type": "string"},
            },
        ]


def cursor_at(row: Any, queryset: QuerySet) -> str:
    """Return the cursor of the page after this row: its values of the ordering fields, encoded."""
    position = [str(getattr(row, str(name).lstrip("-"))) for name in queryset.query.order_by]
    return base64.urlsafe_b64encode(json.dumps(position).encode()).decode()


def after(cursor: str, queryset: QuerySet) -> QuerySet:
    """Return the rows that follow a cursor, or all of them if it is empty."""
    if not cursor:
        return queryset
    order = map(str, queryset.query.order_by)
    try:
        # A row is later if it ties on the first few ordering fields, and is later on the next.
        later, tied = Q(), Q()
        for name, text in zip(order, json.loads(base64.urlsafe_b64decode(cursor)), strict=True):
            field = name.lstrip("-")
            # Convert and validate the text with the model field that it is compared with.
            value = queryset.query.chain().resolve_ref(field).output_field.clean(text, None)
            if isinstance(value, datetime) and value.utcoffset() != timedelta():
                raise ValueError("Cursors hold times in UTC.")
            comparison = "lt" if name.startswith("-") else "gt"
            later |= tied & Q(**{f"{field}__{comparison}": value})
            tied &= Q(**{field: value})
        return queryset.filter(later)
    except (ValueError, TypeError, OverflowError, RecursionError, InvalidValue):
        raise serializers.ValidationError({"cursor": "Not a cursor of this list."}) from None
