"""Drawing from a posterior: its coordinates, its compiled density, NUTS and importance sampling."""
