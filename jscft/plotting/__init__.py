"""Figures, and the page that turns."""
