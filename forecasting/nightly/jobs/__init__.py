"""What the night does for each chunk of patients."""
