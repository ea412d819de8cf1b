"""Domains, defects and pictures."""
