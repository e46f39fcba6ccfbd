"""Every interval and test that pytrace reports, tried on simulated surveys that are not from its own model."""
