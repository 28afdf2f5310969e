"""What every layer needs: errors, limits, option checks, displays, progress and atomic writes."""
