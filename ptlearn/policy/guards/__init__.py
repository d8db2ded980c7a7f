"""Masks and penalties on actions. A policy holds a list of them."""
