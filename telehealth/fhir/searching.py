"""This module turns a FHIR search into a query, and its rows into one page of a Bundle.

`served` describes the type of resource that is searched. A row can be shown in several "forms": a
reading as one whole Observation, or as an "excerpt" that holds one of its measures. So one row may
give several entries. `base` is this server's FHIR address.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db.models import BooleanField, ExpressionWrapper, Q, QuerySet
from django.http import QueryDict
from rest_framework import serializers

from forecasting.fhir import Resource
from patients.api.paging import DEFAULT_PAGE, LARGEST_PAGE, after, cursor_at
from patients.refusals import quoted
from telehealth.fhir.parameters import MOST_VALUES, Parameter, alternatives, any_of
from telehealth.fhir.resources import filled, patient_resource
from telehealth.fhir.served import Form, Served

# Counting a clinic's millions of readings would take longer than the page, unless it is asked for.
_MOST_COUNTED = 10_000
# These parameters are accepted and ignored, as a server may answer with more than they ask for.
_PASSED_OVER = ("_format", "_pretty", "_elements", "_totalMethod")

Found = tuple[Any, Resource]
"""A row, and a resource that shows it."""


class Controls(serializers.Serializer):
    """Controls are the parameters that shape a page, and choose no rows."""

    _count = serializers.IntegerField(min_value=0, default=DEFAULT_PAGE)
    _sort = serializers.ChoiceField(["date", "-date", "_id", "-_id"], default="-_id")
    _total = serializers.ChoiceField(["none", "estimate", "accurate"], default="estimate")
    _summary = serializers.ChoiceField(["true", "false", "data", "count"], default="false")
    _include = serializers.RegexField(r"^\w+:(patient|subject)(:Patient)?$", default="")
    _cursor = serializers.CharField(default="", help_text="Comes with the link `next`.")
    _rest = serializers.CharField(default="", max_length=200, help_text="Comes with it too.")


class Search:
    """A Search is one checked query for one type of resource, within what its user may see."""

    def __init__(
        self, served: Served, query: QueryDict, *, by: User, base: str, is_lenient: bool
    ) -> None:
        self._served, self._base = served, base
        self._visible = served.rows.visible_to(by)  # type: ignore[attr-defined]
        controls = Controls(data=query)
        controls.is_valid(raise_exception=True)
        self._controls = controls.validated_data
        self._query = self._understood(query, is_lenient)
        self._rows = self._visible.filter(*self._filters()).order_by(*self._order())
        self._forms = self._wanted_forms()

    def page(self) -> tuple[Resource, list[Any]]:
        """Return the Bundle, and the rows that it shows."""
        size = min(self._controls["_count"], LARGEST_PAGE)
        if self._controls["_summary"] == "count":
            size = 0
        found, following = self._found(size) if size else ([], None)
        total = self._total(is_asked=not size or self._controls["_total"] == "accurate")
        return self._bundle(found, total, f"{self._base}/{self._served.name}", following)

    def first_matches(self, most: int) -> list[Any]:
        """Return up to `most` matching rows, for the condition of a create."""
        if not self._query.keys() - {*self._controls, *_PASSED_OVER}:
            raise ValidationError("It has no search parameter.")
        return list(self._rows[:most])

    def last_of_each_code(self, codes: Iterable[str], most: int) -> tuple[Resource, list[Any]]:
        """Return a Bundle with the `most` newest matches of each code, and its rows.

        This is the operation $lastn. A measure inside a panel is shown as an excerpt.
        """
        newest_first = self._rows.order_by(f"-{self._served.date}", "-id")
        if len(self._rows.order_by().values("patient").distinct()[:2]) > 1:
            raise ValidationError("$lastn is about one patient.")
        all_forms = [self._served.form, *self._served.excerpts.values()]
        found: list[Found] = []
        for code in codes:
            of_this_code = []
            for form in all_forms:
                assert form.code
                asked = self._filter("code", form.code) & self._without("code", form.code)
                rows = newest_first.filter(form.exists, form.code.match(code), asked)
                of_this_code += [(row, form) for row in rows[:most]]
            of_this_code.sort(key=lambda pair: getattr(pair[0], self._served.date), reverse=True)
            found += [(row, form.render(row, self._base)) for row, form in of_this_code[:most]]
        return self._bundle(found, len(found), f"{self._base}/{self._served.name}/$lastn")

    def _bundle(
        self,
        found: list[Found],
        total: int | None,
        address: str,
        following: QueryDict | None = None,
    ) -> tuple[Resource, list[Any]]:
        entries = [self._entry(resource, "match") for _, resource in found]
        if self._controls["_include"] and "patient" in self._served.parameters:
            patients = dict.fromkeys(row.patient for row, _ in found)
            entries += [self._entry(patient_resource(each), "include") for each in patients]
        links = {"self": self._query} | ({"next": following} if following else {})
        bundle = filled(
            resourceType="Bundle",
            type="searchset",
            total=total,
            link=[
                {"relation": relation, "url": f"{address}?{query.urlencode()}".removesuffix("?")}
                for relation, query in links.items()
            ],
            entry=entries,
        )
        return bundle, [row for row, _ in found]

    def _understood(self, query: QueryDict, is_lenient: bool) -> QueryDict:
        """Return the query's known parameters, and refuse the rest unless the caller is lenient.

        Passing over a misspelt `patient` would show everybody's readings.
        """
        parameters = self._served.parameters
        negations = {f"{name}:not" for name in self._negatable}
        understood = query.copy()
        for name in query.keys() - {*parameters, *negations, *self._controls, *_PASSED_OVER}:
            plain_name = re.split("[:.]", name)[0]
            # Refuse an unknown modifier even for a lenient caller. Without its modifier, a
            # parameter may mean the opposite.
            if plain_name in parameters:
                raise ValidationError(
                    f"{quoted(name)} is not supported, although {plain_name} alone is."
                )
            if not is_lenient:
                known = ", ".join(self._served.plain_parameters)
                raise ValidationError(
                    f"{quoted(name)} is not a search parameter; these are: {known}."
                )
            del understood[name]
        values = [text for _, texts in understood.lists() for text in texts]
        if sum(len(alternatives(text)) for text in values) > MOST_VALUES:
            raise ValidationError(f"A search may have {MOST_VALUES} values.")
        return understood

    def _filters(self) -> Iterator[Q]:
        for name, parameter in self._served.parameters.items():
            yield self._filter(name, parameter)
        for name, parameter in self._negatable.items():
            # A panel with a pulse in it does not have the pulse's code.
            own_code = self._served.form.code if name == "code" else None
            yield self._without(name, own_code or parameter)
        for name, text in self._served.defaults.items():
            if self._query.keys().isdisjoint({name, f"{name}:not", "_id"}):
                yield self._served.parameters[name].filter(text)

    @property
    def _negatable(self) -> dict[str, Parameter]:
        """Return the parameters that take the modifier `:not`, which are the tokens."""
        plain = self._served.plain_parameters
        return {name: parameter for name, parameter in plain.items() if parameter.type == "token"}

    def _without(self, name: str, parameter: Parameter) -> Q:
        """Return the filter for the query's values of `name:not`."""
        return Q(*(~matching for matching in self._matches(f"{name}:not", parameter)))

    def _filter(self, name: str, parameter: Parameter) -> Q:
        """Return the filter for the query's values of `name`, which must all hold."""
        return Q(*self._matches(name, parameter))

    def _matches(self, name: str, parameter: Parameter) -> list[Q]:
        try:
            texts = self._query.getlist(name)
            if not all(text.strip() and text.isprintable() for text in texts):
                raise ValueError("its value is empty, or holds an unprintable character")
            # A reference may give this base's address.
            return [parameter.filter(text.replace(f"{self._base}/", "")) for text in texts]
        except (ValueError, OverflowError) as error:
            raise ValidationError({name: str(error)}) from None

    def _order(self) -> list[str]:
        sort = self._controls["_sort"]
        if "date" in sort and not self._served.date:
            raise ValidationError({"_sort": f"A {self._served.name} has no date."})
        fields = [self._served.date, "id"] if "date" in sort else ["id"]
        return [f"-{each}" if sort.startswith("-") else each for each in fields]

    def _wanted_forms(self) -> list[tuple[Form, Q]]:
        """Return the forms that the search asks for, each with a filter for the rows to show in
        it."""
        served = self._served
        if not (served.excerpts and "code" in self._query):
            return [(served.form, Q(pk__isnull=False))]
        forms = [served.form, *served.excerpts.values()]
        return [
            (form, form.exists & self._filter("code", form.code) & self._without("code", form.code))
            for form in forms
            if form.code
        ]

    def _found(self, size: int) -> tuple[list[Found], QueryDict | None]:
        """Return a page's resources, and the query for the next page if there is one.

        A page may end between the resources of one row. The ids of the others then go into `_rest`.
        """
        rest = self._controls["_rest"].split()
        found = list(
            filter(None, (self._served.read(self._visible, id, self._base) for id in rest))
        )
        for row in self._rows_after_cursor()[: size + 1]:
            found += [
                (row, form.render(row, self._base))
                for place, (form, _) in enumerate(self._forms)
                if getattr(row, f"in_form_{place}")
            ]
        if len(found) <= size:
            return found, None
        last, following = found[size - 1][0], self._query.copy()
        following["_cursor"] = cursor_at(last, self._rows)
        left = " ".join(resource["id"] for row, resource in found[size:] if row == last)
        following.setlist("_rest", [left] if left else [])
        return found[:size], following

    def _rows_after_cursor(self) -> QuerySet:
        """Return the rows from the cursor on, each annotated with whether it is shown in each
        form."""
        marks = {
            f"in_form_{place}": ExpressionWrapper(chosen, BooleanField())
            for place, (_, chosen) in enumerate(self._forms)
        }
        rows = self._rows.filter(any_of(chosen for _, chosen in self._forms)).annotate(**marks)
        return after(self._controls["_cursor"], rows)

    def _total(self, *, is_asked: bool) -> int | None:
        """Return the number of matches, or None if it is large and was not asked for."""
        if self._controls["_total"] == "none" and not is_asked:
            return None
        most = None if is_asked else _MOST_COUNTED + 1
        rows = self._rows.order_by()
        total = sum(rows.filter(chosen)[:most].count() for _, chosen in self._forms)
        return total if is_asked or total <= _MOST_COUNTED else None

    def _entry(self, resource: Resource, mode: str) -> Resource:
        address = f"{self._base}/{resource['resourceType']}/{resource['id']}"
        return {"fullUrl": address, "resource": resource, "search": {"mode": mode}}
