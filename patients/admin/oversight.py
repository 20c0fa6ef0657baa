"""This admin page lists outgoing webhooks: when each was sent, or why it has not been."""

from django.contrib import admin

from patients.admin.base import ReadOnly, TeamAdmin
from patients.models import Notification


@admin.register(Notification)
class NotificationAdmin(ReadOnly, TeamAdmin):
    list_display = ["created_at", "flag", "event", "attempts", "sent_at", "error"]
    list_filter = [("sent_at", admin.EmptyFieldListFilter)]
    ordering = ["-id"]
