"""Resampling of multichannel series."""
