"""This module makes `python -m telehealth` run the `telehealth` command."""

from telehealth.cli import main

main()
