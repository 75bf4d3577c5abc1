"""What every fit can be asked."""
