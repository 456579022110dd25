"""Errors from blocks of steps."""
