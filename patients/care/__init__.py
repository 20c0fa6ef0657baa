"""This package holds a patient's care: plans, events, history and the programme's figures."""
