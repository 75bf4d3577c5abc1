"""Mathematics that knows nothing of life tests."""
