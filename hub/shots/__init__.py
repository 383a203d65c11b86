"""Shots and their gathers."""
