"""Pictures of patients and recordings."""
