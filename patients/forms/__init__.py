"""This package holds the safeguards that the review pages' and the admin's forms share."""
