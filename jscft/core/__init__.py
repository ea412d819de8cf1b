"""What every layer uses: errors, limits, process settings, array helpers and types."""
