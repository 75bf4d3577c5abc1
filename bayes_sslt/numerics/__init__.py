"""General numerical methods, independent of life testing: finite differences, links, quadrature and root finding."""
