"""The search for the misprints that would explain a mismatch."""
