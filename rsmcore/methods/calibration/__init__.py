"""The search for the inputs that explain measurements."""
