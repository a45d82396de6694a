"""Agreeing on the columns, levels and target that all sites fit."""
