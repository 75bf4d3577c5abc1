"""What every kind of fit reports: its parameters, quantities such as the B10 life, and tables of intervals."""
