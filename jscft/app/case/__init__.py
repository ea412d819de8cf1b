"""The case file: its text, its tables, and the objects that they describe."""
