"""Maximum likelihood, the profile likelihood, the bootstrap, exact inference and tests."""
