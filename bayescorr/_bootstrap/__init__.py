"""The bootstrap: resamples, the compiled replicate loop, and intervals."""
