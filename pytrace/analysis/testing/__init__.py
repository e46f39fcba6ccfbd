"""Tests of the formula's terms, and of each species' change (section 13 of the mathematics)."""
