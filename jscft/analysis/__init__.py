"""Measuring a pattern: its domains and their defects."""
