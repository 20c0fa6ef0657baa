"""The record of forms that have been sent, which stops a form from taking effect twice."""

from django.db import models


class FormReceipt(models.Model):
    """A FormReceipt says that a form was sent. It holds nothing about any patient."""

    digest = models.CharField(
        max_length=64, primary_key=True, help_text="A keyed hash of the user and the whole form."
    )
    received_at = models.DateTimeField(db_index=True)
    is_finished = models.BooleanField(default=False)
    location = models.TextField(blank=True, help_text="The admin page that the form led to.")

    def __str__(self) -> str:
        return f"Form receipt {self.digest[:8]}"
