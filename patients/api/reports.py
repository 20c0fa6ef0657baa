"""The serializer of an import's report, which the `imports/` and `jobs/` routes share."""

from rest_framework import serializers

from patients.models import Import


class RefusedLineSerializer(serializers.Serializer):
    line = serializers.IntegerField()
    reason = serializers.CharField()


class ImportSerializer(serializers.ModelSerializer):
    id = serializers.IntegerField(allow_null=True, help_text="Null for a dry run.")
    team = serializers.CharField(source="team.name", allow_null=True)
    layout = serializers.DictField(child=serializers.CharField())
    refusals = RefusedLineSerializer(many=True)
    notes = serializers.ListField(child=serializers.CharField())

    class Meta:
        model = Import
        fields = [
            *("id", "kind", "name", "team", "started_at", "status", "error", "layout"),
            *("new", "known", "corrected", "withdrawn", "skipped", "refused", "enrolled"),
            *("refusals", "notes"),
        ]
