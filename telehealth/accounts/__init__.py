"""This package establishes who is calling: tokens, passwords and sign-on."""
