"""This package decides who may see what, and keeps the audit log."""
