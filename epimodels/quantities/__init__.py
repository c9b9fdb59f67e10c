"""The value of whatever a claim can ask for, and how it responds to the parameters."""
