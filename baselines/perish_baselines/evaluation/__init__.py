"""Scoring any policy: exactly where its states fit, else by simulation."""
